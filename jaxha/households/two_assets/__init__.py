"""Households with a liquid and an illiquid asset, in continuous time. Arrays are over (z, a, b)."""
