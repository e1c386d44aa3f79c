"""Dynamics in sequence space: Jacobians, transitions, and what is read off them."""
