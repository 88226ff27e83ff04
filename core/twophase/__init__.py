"""Estimators for two phases: many points with a prediction, of which a few are measured."""
