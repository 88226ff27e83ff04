"""The work of the algorithms that do more than estimate, or something else."""
