"""The objectives that a fit maximises."""
