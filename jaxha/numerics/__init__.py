"""Linear solvers, root finders and interpolation. No economics."""
