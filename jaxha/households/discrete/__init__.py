"""The household in discrete time: endogenous grid points and histograms."""
