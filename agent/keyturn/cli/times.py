"""Times and spans of time, as people type them."""

from datetime import UTC, datetime, timedelta

import typer

from keyturn_common.spans import parse_instant, parse_span


def seconds(text: str, option: str, unit: str = "s") -> float:
    """Read `90s`, `5m`, `1h30m` or `180d`. A bare number is in `unit`."""
    try:
        return parse_span(text, unit)
    except ValueError:
        message = f"{text!r} is not a span of time such as 90s, 5m, 12h or 180d."
        raise typer.BadParameter(message, param_hint=option) from None


def instant(text: str, option: str) -> datetime:
    """Read an ISO 8601 time with its zone, or `+` and a span from now."""
    try:
        if text.startswith("+"):
            return datetime.now(UTC) + timedelta(seconds=seconds(text[1:], option))
        time = parse_instant(text)
    except (ValueError, OverflowError):
        message = f"{text!r} is not a time such as 2030-01-31T02:00:00Z or +10m."
        raise typer.BadParameter(message, param_hint=option) from None
    if time.tzinfo is None:
        message = f"{text!r} has no time zone. Add Z for UTC, or an offset such as +01:00."
        raise typer.BadParameter(message, param_hint=option)
    return time
