"""The error that this package raises."""


class LabError(Exception):
    """A topology cannot be read or run. The text names the cause, and never holds a secret."""
