"""Algorithms that explore and fit the variogram."""
