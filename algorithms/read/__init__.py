"""From a run's parameters to what the core takes: plots, settings and targets."""
