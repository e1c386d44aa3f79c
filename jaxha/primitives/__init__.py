"""Grids, income processes and utility."""
