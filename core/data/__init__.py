"""What is measured and what is known about places: plots, maps and the drift."""
