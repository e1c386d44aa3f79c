"""Households: the interface to all above, and each kind."""
