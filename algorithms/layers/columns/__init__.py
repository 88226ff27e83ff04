"""A layer's attributes as arrays."""
