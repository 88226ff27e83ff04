"""From estimates to layers, rasters and model files."""
