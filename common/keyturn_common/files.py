"""Reads the files that people name. Every read has a limit."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, cast

import webencodings

KIB, MIB = 1 << 10, 1 << 20


class UnreadableFile(Exception):
    """The message names the file and the cause, and quotes none of the content."""


def read_bytes(file: Path, limit: int) -> bytes:
    """Return all of a file, pipe or device that gives at most `limit` bytes."""
    try:
        with file.open("rb") as stream:
            return read_stream(stream, limit, file)
    except OSError as error:
        raise UnreadableFile(f"cannot read {file}: {error.strerror}") from None


def read_stream(stream: IO[bytes], limit: int, name: object) -> bytes:
    content = stream.read(limit + 1)
    if len(content) > limit:
        size = f"{limit // MIB} MiB" if limit % MIB == 0 else f"{limit:,} bytes"
        raise UnreadableFile(f"{name} is too large: the limit is {size}")
    return content


def decode(content: bytes, name: object) -> str:
    """Return the text of UTF-8, or of UTF-16 with a byte order mark. `name` is for the error."""
    try:
        text: str = webencodings.decode(content, webencodings.UTF8, errors="strict")[0]
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise UnreadableFile(f"{name}:{line}: the text is not {error.encoding.upper()}") from None
    return text


def read_text(file: Path, limit: int) -> str:
    return decode(read_bytes(file, limit), file)


def decode_stream(pieces: Iterable[bytes]) -> Iterator[str]:
    """As `decode`, for a log of any length. Octets that are no text become U+FFFD."""
    return cast(Iterator[str], webencodings.iter_decode(pieces, webencodings.UTF8)[0])
