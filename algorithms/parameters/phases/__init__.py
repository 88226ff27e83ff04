"""The parameters of two phases: the points with their prediction, and the estimator."""
