"""The page and its parts, whatever it reports on."""
