"""Algorithms that look ahead: chances, and where to measure."""
