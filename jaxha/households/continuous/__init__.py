"""Households in continuous time: upwind schemes for the HJB and Kolmogorov forward equations."""
