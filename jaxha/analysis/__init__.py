"""Statistics of a distribution."""
