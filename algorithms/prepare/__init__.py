"""Algorithms that make input data."""
