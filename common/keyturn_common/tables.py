"""Tables for terminals."""

from collections.abc import Iterable, Sequence

from rich.cells import cell_len

from keyturn_common.text import printable


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> list[str]:
    """Return aligned lines. A row is never wrapped or cut, so that grep finds all of it."""
    cells = [["-" if value in (None, "") else printable(value) for value in row] for row in rows]
    if not cells:
        return ["none"]
    widths = [max(map(cell_len, column)) for column in zip(headings, *cells, strict=True)]
    widths[-1] = len(headings[-1])
    return [
        "  ".join(c + " " * (w - cell_len(c)) for c, w in zip(row, widths, strict=True)).rstrip()
        for row in (headings, ["-" * width for width in widths], *cells)
    ]
