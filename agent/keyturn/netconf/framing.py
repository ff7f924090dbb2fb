"""The two framings of RFC 6242, with no I/O."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from io import BytesIO

END_OF_MESSAGE = b"]]>]]>"
_END_OF_CHUNKS = b"\n##\n"
_LARGEST_CHUNK = 4294967295
_HEADER = re.compile(rb"\n?#([1-9][0-9]{0,9}|#)\n")
_FIRST_HEADER = re.compile(rb"\n#([1-9][0-9]{0,4})\n")
_HEADER_SO_FAR = re.compile(rb"\n?(#([1-9][0-9]{0,9}|#)?)?")
_SPACE = re.compile(rb"[ \t\r\n]*")
_HEAD_BYTES = 4096
_PIECE_BYTES = 65536 - 32
"""With its framing, a piece fills two SSH packets of the usual size."""


class FramingError(Exception):
    """The stream cannot be followed any further, so the session must end."""


@dataclass(frozen=True)
class Skipped:
    """A message that is too long. The decoder passes over the rest of it."""

    head: bytes = field(repr=False)


class Decoder:
    """Takes bytes with `feed` and gives messages with `take`. No byte is scanned twice.

    `chunked` and `limit` may change between two messages, whatever has been fed already.
    """

    def __init__(self, limit: int) -> None:
        self.chunked = False
        self.limit = limit
        self.in_message = False
        self._input = bytearray()
        self._message: BytesIO | None = BytesIO()
        """None while a message is being passed over."""
        self._chunk_left = 0
        self._has_chunk = False

    @property
    def held(self) -> int:
        """How much of an unfinished message is in memory."""
        return self._message.tell() if self._message else 0

    def feed(self, data: bytes) -> None:
        self._input += data

    def take(self) -> bytes | Skipped | None:
        """Return the next message, or None until more is fed. Raises FramingError."""
        if not self.in_message and self.chunked and (whole := self._single_chunk()):
            return whole
        while True:
            if not self.in_message:
                del self._input[: _SPACE.match(self._input).end()]  # type: ignore[union-attr]
                if not self._input:
                    return None
                self.in_message = True
            complete = self._read_chunks() if self.chunked else self._read_to_mark()
            too_long = self._message and self.held + self._chunk_left > self.limit
            skipped = self.skip() if too_long else None
            if not complete:
                return skipped
            message, self._message = self._message, BytesIO()
            self.in_message = self._has_chunk = False
            if message or skipped:
                return message.getvalue() if message else skipped

    def _single_chunk(self) -> bytes | None:
        """Take a message that has arrived whole and in one chunk, as most do."""
        if header := _FIRST_HEADER.match(self._input):
            start, size = header.end(), int(header[1])
            if size <= self.limit and self._input.startswith(_END_OF_CHUNKS, start + size):
                message = bytes(self._input[start : start + size])
                del self._input[: start + size + len(_END_OF_CHUNKS)]
                return message
        return None

    def skip(self) -> Skipped:
        """Give up the message that is being received."""
        assert self._message is not None
        message, self._message = self._message, None
        message.seek(0)
        return Skipped(message.read(_HEAD_BYTES))

    def _keep(self, count: int) -> None:
        if self._message:
            self._message.write(self._input[:count])
        del self._input[:count]

    def _read_to_mark(self) -> bool:
        end = self._input.find(END_OF_MESSAGE)
        if end < 0:
            self._keep(max(0, len(self._input) - len(END_OF_MESSAGE) + 1))
            return False
        self._keep(end)
        del self._input[: len(END_OF_MESSAGE)]
        return True

    def _read_chunks(self) -> bool:
        while self._input:
            if self._chunk_left:
                count = min(self._chunk_left, len(self._input))
                self._keep(count)
                self._chunk_left -= count
            elif (size := self._read_header()) is None:
                break
            elif size == 0:
                return True
            else:
                self._chunk_left, self._has_chunk = size, True
        return False

    def _read_header(self) -> int | None:
        """Return the next chunk's size, 0 at the end of the chunks, or None if it is not here."""
        start = bytes(self._input[:14])
        header = _HEADER.match(start)
        # The first header's line feed went with the space between messages.
        if self._has_chunk and not start.startswith(b"\n"):
            raise FramingError("a chunk is not as long as its header says; count octets")
        if header is None:
            if _HEADER_SO_FAR.fullmatch(start):
                return None
            if start.startswith(b"<"):
                raise FramingError("both hellos offer base:1.1, so messages must come in chunks")
            raise FramingError("a chunk must start with a line of # and its size")
        del self._input[: header.end()]
        if header[1] == b"#":
            if not self._has_chunk:
                raise FramingError("a message must have at least one chunk")
            return 0
        if (size := int(header[1])) > _LARGEST_CHUNK:
            raise FramingError(f"a chunk may have at most {_LARGEST_CHUNK} octets")
        return size


def frame(message: bytes, *, chunked: bool) -> Iterator[bytes]:
    """Yield a framed message in pieces."""
    start = 0
    while start < len(message):
        end = start + _PIECE_BYTES
        # ncclient decodes each chunk by itself, so none may end inside a character.
        while end < len(message) and message[end] & 0xC0 == 0x80:
            end += 1
        piece, is_last = message[start:end], end >= len(message)
        if chunked:
            yield b"\n#%d\n%b%b" % (len(piece), piece, _END_OF_CHUNKS if is_last else b"")
        else:
            yield piece + END_OF_MESSAGE if is_last else piece
        start = end
