"""Calls of the core, each with its step in the log: fitting and estimating."""
