"""Estimating the covariance model from plots, and inference about it."""
