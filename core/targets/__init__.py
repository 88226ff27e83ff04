"""What is estimated: points, cell means and blocks."""
