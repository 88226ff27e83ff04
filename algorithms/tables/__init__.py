"""Tables and their columns: numbers and classes from whatever a user's file holds."""
