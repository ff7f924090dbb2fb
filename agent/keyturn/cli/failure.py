"""How a command fails without a traceback."""


class Failure(Exception):
    """`message` goes to standard error, and must hold no secret."""

    def __init__(self, message: str, exit_code: int = 1) -> None:
        super().__init__(message)
        self.exit_code = exit_code
