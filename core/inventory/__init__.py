"""Classical forest inventory: plot values from trees, and design-based estimates."""
