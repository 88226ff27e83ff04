"""The kriging engine and the predictors that stand on it."""
