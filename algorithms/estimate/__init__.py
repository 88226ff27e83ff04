"""Algorithms that estimate: maps, points and blocks."""
