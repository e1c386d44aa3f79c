"""The Model interface and the stationary equilibrium."""
