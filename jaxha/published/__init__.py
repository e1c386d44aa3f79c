"""Figures that others have published, beside ours. Each source is a function that solves what it needs."""
