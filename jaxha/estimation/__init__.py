"""Estimation from time series: a posterior, its mode, draws from it, and what they say of history."""
