"""A YANG module's file, read the same way for the compiler and for clients."""

from io import StringIO
from pathlib import Path

from keyturn.engine.errors import SchemaError
from keyturn_common.files import MIB, UnreadableFile, read_text

_LARGEST = 16 * MIB


def read_module_text(file: Path) -> str:
    """Return a module's text, with plain line ends."""
    try:
        return StringIO(read_text(file, _LARGEST), newline=None).read()
    except UnreadableFile as error:
        raise SchemaError(str(error)) from None
