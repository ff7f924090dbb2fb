"""RFC 3339 times as seconds since 1970, to the microsecond, for all of the years 0000 to 9999."""

import re
from datetime import date, datetime

_DAY = 86_400
_EPOCH = date(1970, 1, 1).toordinal()
# The calendar repeats every 400 years, which lets `date` handle the year 0000 that it lacks.
_CYCLE_YEARS, _CYCLE_DAYS = 400, 146_097
_FIRST, _LAST = -62_167_219_200, 253_402_300_799
_PATTERN = re.compile(
    r"(\d{4})-(\d\d)-(\d\d)T(\d\d):(\d\d):(\d\d)(?:\.(\d+))?(?:Z|([+-])(\d\d):(\d\d))",
    re.ASCII | re.IGNORECASE,
)


class BadTime(ValueError):
    def __init__(self, text: str, reason: str) -> None:
        super().__init__(f"{text!r} is not a time: {reason}")
        self.reason = reason
        """The cause alone, which does not repeat the text."""


def parse_time(text: str) -> float:
    """Return the instant that a date-and-time names, or raise ValueError.

    The system clock has no leap seconds, so all of 23:59:60 counts as the next second's start.
    """
    if len(text) == 20 and text[4::3] == "--T::Z" and text[11:13] != "24":
        try:  # Whole seconds in UTC, which C reads faster.
            return datetime.fromisoformat(text).timestamp()
        except ValueError:
            pass
    match = _PATTERN.fullmatch(text)
    if match is None:
        raise BadTime(
            text,
            "it must be a date, a time and a zone, as in 2030-01-31T12:00:00Z"
            " or 2030-01-31T13:00:00+01:00",
        )
    year, month, day, hour, minute, second = map(int, match.group(1, 2, 3, 4, 5, 6))
    fraction, sign, zone_hour, zone_minute = match.group(7, 8, 9, 10)
    if hour > 23 or minute > 59 or second > 60:
        raise BadTime(text, "the calendar has no such day or time")
    if sign and (zone_hour > "23" or zone_minute > "59"):
        raise BadTime(text, "its offset from UTC must be at most 23:59")
    cycles, year = divmod(year, _CYCLE_YEARS)
    try:
        days = date(year + _CYCLE_YEARS, month, day).toordinal() + (cycles - 1) * _CYCLE_DAYS
    except ValueError:
        raise BadTime(text, "the calendar has no such day or time") from None
    whole = (days - _EPOCH) * _DAY + hour * 3600 + minute * 60 + second
    if sign:
        offset = int(zone_hour) * 3600 + int(zone_minute) * 60
        whole += offset if sign == "-" else -offset
    if not fraction or second == 60:
        return float(whole)
    return (whole * 1_000_000 + int(fraction[:6].ljust(6, "0"))) / 1_000_000


def format_time(instant: float) -> str:
    """Write an instant in UTC. One outside the years 0000 to 9999 becomes the nearest inside."""
    if not _FIRST <= instant < _LAST + 1:
        instant = _FIRST if instant < _FIRST else _LAST
    whole = int(instant // 1)
    fraction = ""
    if whole != instant:
        # Far from 1970 a float is coarser than a microsecond: print no digit that is only noise.
        for digits in (3, 6):
            micros = round(round(instant - whole, digits) * 1_000_000)
            if (whole * 1_000_000 + micros) / 1_000_000 == instant:
                break
        fraction = f".{min(micros, 999_999):06d}".rstrip("0").rstrip(".")
    days, seconds = divmod(whole, _DAY)
    cycles, ordinal = divmod(days + _EPOCH - 1, _CYCLE_DAYS)
    day = date.fromordinal(ordinal + 1)
    return (
        f"{day.year + cycles * _CYCLE_YEARS:04d}-{day.month:02d}-{day.day:02d}"
        f"T{seconds // 3600:02d}:{seconds // 60 % 60:02d}:{seconds % 60:02d}{fraction}Z"
    )


def shifted(instant: float, seconds: int) -> float:
    """Add whole seconds, giving the very float that parsing the later time would give."""
    return round(instant + seconds, 6)


def in_utc(text: str) -> str:
    """Respell a date-and-time in UTC, keeping its leap second and every digit. Raises BadTime."""
    parse_time(text)
    if text != text.upper():
        raise BadTime(text, "its T and Z must be capitals, as in 2030-01-31T12:00:00Z")
    if text.endswith("Z"):
        return text
    minute = parse_time(f"{text[:17]}00{text[-6:]}")
    return f"{format_time(minute)[:17]}{text[17:-6]}Z" if _FIRST <= minute <= _LAST else text
