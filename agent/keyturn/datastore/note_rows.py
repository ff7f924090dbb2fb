"""Notes, which are no part of the tree, as rows of the store."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from keyturn.datastore.rows import Row

PREFIX = b"note "
_PIECE = 800


class LongNote(str):
    """A note that is stored in pieces, each in a row whose name ends in a NUL and a number.

    SQLite reads the whole of a row that overflows its page whenever a search passes it, so one
    long row would slow every later commit.
    """


def _piece(name: str, number: int) -> bytes:
    return b"%s%s\0%d" % (PREFIX, name.encode(), number)


def rows_of(
    notes: Mapping[str, str | None], stored: Mapping[str, int]
) -> tuple[list[Row], dict[str, int]]:
    """Take how many pieces the stored notes have, and return the same of these."""
    rows: list[Row] = []
    counts = {}
    for name, text in notes.items():
        body, pieces = (text or "").encode(), []
        if isinstance(text, LongNote) and len(body) > _PIECE:
            pieces = [body[at : at + _PIECE] for at in range(0, len(body), _PIECE)]
        rows.append((PREFIX + name.encode(), None if pieces or text is None else body))
        rows += ((_piece(name, number), piece) for number, piece in enumerate(pieces))
        rows += ((_piece(name, n), None) for n in range(len(pieces), stored.get(name, 0)))
        counts[name] = len(pieces)
    return rows, counts


def notes_of(rows: Iterable[tuple[bytes, bytes]]) -> Iterator[tuple[str, str, int]]:
    """Yield each note's name, its text, and how many pieces it has."""
    pieces: defaultdict[str, dict[int, bytes]] = defaultdict(dict)
    for row, body in rows:
        name, _, number = row.removeprefix(PREFIX).decode().partition("\0")
        if number:
            pieces[name][int(number)] = body
        else:
            yield name, body.decode(), 0
    for name, its in pieces.items():
        yield name, LongNote(b"".join(its[n] for n in range(len(its))).decode()), len(its)
