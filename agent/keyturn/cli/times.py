"""Times and spans of time, as people type them."""

import re
from datetime import UTC, datetime, timedelta

import typer

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}
_UNITS = "seconds?|secs?|minutes?|mins?|hours?|days?|weeks?|[smhdw]"
_PART = rf"(\d{{1,9}}(?:\.\d+)?) ?({_UNITS})"


def seconds(text: str, option: str, unit: str = "s") -> float:
    """Read `90s`, `5m`, `1h30m` or `180d`. A bare number is in `unit`."""
    spelled = text.strip().lower()
    spelled += unit if spelled[-1:].isdigit() and not re.search("[a-z]", spelled) else ""
    part = re.compile(_PART, re.ASCII)
    if not spelled or part.sub("", spelled).strip():
        message = f"{text!r} is not a span of time such as 90s, 5m, 12h or 180d."
        raise typer.BadParameter(message, param_hint=option)
    return sum(float(number) * _SECONDS[name[0]] for number, name in part.findall(spelled))


def instant(text: str, option: str) -> datetime:
    """Read an ISO 8601 time with its zone, or `+` and a span from now."""
    try:
        if text.startswith("+"):
            return datetime.now(UTC) + timedelta(seconds=seconds(text[1:], option))
        time = datetime.fromisoformat(re.sub(r" ?(Z|UTC|GMT)$", "Z", text.strip().upper()))
    except (ValueError, OverflowError):
        message = f"{text!r} is not a time such as 2030-01-31T02:00:00Z or +10m."
        raise typer.BadParameter(message, param_hint=option) from None
    if time.tzinfo is None:
        message = f"{text!r} has no time zone. Add Z for UTC, or an offset such as +01:00."
        raise typer.BadParameter(message, param_hint=option)
    return time
