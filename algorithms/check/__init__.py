"""Algorithms that check estimates and their errors."""
