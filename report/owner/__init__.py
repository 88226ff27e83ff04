"""The report on a whole inventory, for the forest's owner."""
