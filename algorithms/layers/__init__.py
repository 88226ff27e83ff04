"""Layers to arrays, and arrays back to layers."""
