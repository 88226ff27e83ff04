"""A forest of simulated trees, whose true values are known."""
