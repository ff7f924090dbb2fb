"""Spans of time and instants, as people type and read them."""

import re
from datetime import datetime

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800, "y": 365 * 86_400}
_UNITS = "seconds?|secs?|minutes?|mins?|hours?|days?|weeks?|years?|[smhdwy]"
_PART = re.compile(rf"(\d{{1,9}}(?:\.\d+)?) ?({_UNITS})", re.ASCII)
_PRINTED = (("d", 86_400), ("h", 3600), ("min", 60), ("s", 1))


def parse_span(text: str, unit: str = "") -> float:
    """Read `90s`, `5m`, `1h30m` or `180d`. A bare number is in `unit`. Raises ValueError."""
    spelled = text.strip().lower()
    spelled += unit if spelled[-1:].isdigit() and not re.search("[a-z]", spelled) else ""
    if not spelled or _PART.sub("", spelled).strip():
        raise ValueError(text)
    return sum(float(number) * _SECONDS[name[0]] for number, name in _PART.findall(spelled))


def parse_instant(text: str) -> datetime:
    """Read ISO 8601, with or without a zone. Raises ValueError."""
    return datetime.fromisoformat(re.sub(r" ?(Z|UTC|GMT)$", "Z", text.strip().upper()))


def duration(seconds: float) -> str:
    """Return a span of time in its two largest units, such as `3 h 20 min`."""
    rest = round(seconds)
    parts: list[str] = []
    for unit, size in _PRINTED:
        count, rest = divmod(rest, size)
        if count or parts:
            parts.append(f"{count} {unit}" if count else "")
    return " ".join(parts[:2]).strip() or "0 s"
