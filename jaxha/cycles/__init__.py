"""Aggregate risk beyond first order, by the algorithm of Krusell and Smith (1998)."""
