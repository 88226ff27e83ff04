"""Where more plots would lower the errors most, and by how much."""
