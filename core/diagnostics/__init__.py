"""Checks of a model and its estimates against data."""
