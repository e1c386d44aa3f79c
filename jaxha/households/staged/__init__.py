"""Households in discrete time whose period is a list of stages."""
