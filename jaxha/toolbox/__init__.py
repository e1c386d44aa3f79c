"""Household problems beyond the stationary equilibrium, and second methods to check it by."""
