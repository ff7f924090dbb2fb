"""A YANG module's file, read the same way for the compiler and for clients."""

from pathlib import Path

from keyturn.engine.errors import SchemaError


def read_module_text(file: Path) -> str:
    """Return a module's text, without a byte order mark and with plain line ends."""
    try:
        return file.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeDecodeError) as problem:
        reason = problem.strerror if isinstance(problem, OSError) else "it is not UTF-8"
        raise SchemaError(f"cannot read {file}: {reason}") from None
