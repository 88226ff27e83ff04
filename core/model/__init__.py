"""The covariance model and its file."""
