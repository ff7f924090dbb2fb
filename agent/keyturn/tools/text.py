"""Text for terminals."""

from collections.abc import Iterable, Sequence

from rich.cells import cell_len

from keyturn_common.text import printable

_UNITS = (("d", 86_400), ("h", 3600), ("min", 60), ("s", 1))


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


def duration(seconds: float) -> str:
    """Return a span of time in its two largest units, such as `3 h 20 min`."""
    rest = round(seconds)
    parts: list[str] = []
    for unit, size in _UNITS:
        count, rest = divmod(rest, size)
        if count or parts:
            parts.append(f"{count} {unit}" if count else "")
    return " ".join(parts[:2]).strip() or "0 s"
