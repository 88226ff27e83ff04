"""Warnings of plots, models and targets that would spoil the estimates without a sign."""
