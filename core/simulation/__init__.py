"""Conditional simulation: maps that the plots and the model allow."""
