"""The error that this package raises."""


class ToolError(Exception):
    """A tool cannot do its job. The text names the cause, and never holds a secret."""
