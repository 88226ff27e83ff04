"""Numbers and classes from whatever a user's table holds."""
