"""Opens the long files that tools read from start to end: captures and logs."""

import gzip
import io
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, cast

from keyturn.tools.errors import ToolError

_GZIP = b"\x1f"


@contextmanager
def opened(file: Path) -> Iterator[io.BufferedReader]:
    """Open a file, or `-` for standard input, and undo any gzip compression."""
    with ExitStack() as stack:
        source: IO[bytes] = sys.stdin.buffer
        if str(file) != "-":
            source = stack.enter_context(file.open("rb"))
        stream = cast(io.BufferedReader, source)
        if stream.peek(1).startswith(_GZIP):
            stream = cast(io.BufferedReader, gzip.GzipFile(fileobj=stream))
        try:
            yield stream
        except (EOFError, gzip.BadGzipFile, zlib.error):
            raise ToolError(f"{file} is a damaged or unfinished gzip file.") from None
