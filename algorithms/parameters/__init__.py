"""The names and declarations of the parameters that several algorithms share."""
