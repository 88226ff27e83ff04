"""The errors that the core raises on purpose."""


class KrigingError(ValueError):
    """The input cannot give a result. The message says why, and what to do."""


class Cancelled(Exception):
    """The progress callback asked to stop."""
