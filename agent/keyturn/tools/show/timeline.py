"""Lifetimes as bars on a line of time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from math import isinf

from keyturn_datapath.keychain import Lifetime, format_time

_RED, _PLAIN = "\x1b[31m", "\x1b[0m"
_NARROWEST, _WIDEST = 44, 120


class Stroke(Enum):
    SEND = "#"
    ACCEPT = "="
    GAP = "!"


@dataclass(frozen=True, slots=True)
class Bar:
    label: str
    stroke: Stroke
    spans: Sequence[Lifetime]


def draw(bars: Sequence[Bar], now: float, width: int) -> Iterator[str]:
    """Yield a line for each bar, with `|` at now. However short a span is, it gets a column."""
    margin = max(len(bar.label) for bar in bars)
    columns = max(_NARROWEST, min(_WIDEST, width - margin - 2))
    spans = [span for bar in bars for span in bar.spans if not span.never]
    edges = [now, *(edge for span in spans for edge in (span.start, span.end) if not isinf(edge))]
    padding = (max(edges) - min(edges)) / 10 or 3600
    first, last = min(edges) - padding, max(edges) + padding

    def column(instant: float) -> int:
        return round((min(max(instant, first), last) - first) / (last - first) * columns)

    present = column(now)
    yield " " * (margin + present) + "now"
    for bar in bars:
        cells = [" "] * columns
        for span in bar.spans:
            if span.never:
                continue
            start, end = column(span.start), column(span.end)
            # Rounding must not carry a span across the line, nor leave it on one side only.
            if span.end <= now:
                start = min(start, present - 1)
            elif span.start <= now:
                start, end = min(start, present - 1), max(end, present + 1)
            end = max(end, start + 1)
            cells[start:end] = bar.stroke.value * (end - start)
        line = f"{''.join(cells[:present])}|{''.join(cells[present:])}".rstrip()
        line = f"{bar.label:>{margin}} {line}"
        yield _RED + line + _PLAIN if bar.stroke is Stroke.GAP else line
    left, right = format_time(round(first)), format_time(round(last))
    yield " " * (margin + 1) + left + right.rjust(columns + 1 - len(left))
