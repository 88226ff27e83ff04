"""The numerical core of Forest Kriging. It needs numpy and scipy alone."""
