"""Reading and writing rasters, a window at a time."""
