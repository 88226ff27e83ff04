"""Each shared set of parameters, declared and read in one place."""
