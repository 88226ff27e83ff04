"""Forest inventory: plot values from trees, design-based estimates, and many variables at once."""
