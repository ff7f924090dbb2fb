"""What RFC 6991 says of its types in prose: the checks and canonical forms that patterns miss."""

import ipaddress
import re
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import partial

from keyturn.engine.types import BadValue

_DATE_AND_TIME = re.compile(
    r"(\d{4})-(\d\d)-(\d\d)T(\d\d):(\d\d):(\d\d)(\.\d+)?(?:Z|([+-])(\d\d):(\d\d))", re.ASCII
)
_PLAIN_DATE_AND_TIME = re.compile(
    r"\d{4}-(?:(?:0[1-9]|1[0-2])-(?:0[1-9]|1\d|2[0-8])|(?:0[13-9]|1[0-2])-(?:29|30)"
    r"|(?:0[13578]|1[02])-31)T(?:[01]\d|2[0-3]):[0-5]\d:[0-5]\dZ",
    re.ASCII,
)
"""Whole seconds in UTC, on a day that every year has."""
_HEX_STRING = re.compile(r"[0-9a-fA-F:]*")
_GREGORIAN_CYCLE = 400
_LONGEST_DATE = 64


def date_and_time(text: str) -> str:
    """Return the same instant in UTC, and refuse days and hours that do not exist."""
    if len(text) > _LONGEST_DATE:
        raise BadValue(f"a date and time is at most {_LONGEST_DATE} characters long")
    match = _DATE_AND_TIME.fullmatch(text)
    if match is None:
        raise BadValue(
            "it must be a date, a time and a zone, as in 2030-01-31T12:00:00Z"
            " or 2030-01-31T13:00:00+01:00"
        )
    year, month, day, hour, minute, second = map(int, match.group(1, 2, 3, 4, 5, 6))
    zone_hours, zone_minutes = int(match[9] or 0), int(match[10] or 0)
    # Python's years start at 1 and YANG's at 0, so work in a year with the same calendar.
    stand_in = 2000 + year % _GREGORIAN_CYCLE
    try:
        local = datetime(stand_in, month, day, hour, minute)
    except ValueError:
        raise BadValue("the calendar has no such day or time") from None
    if second > 60:
        raise BadValue("the calendar has no such day or time")
    if zone_hours > 23 or zone_minutes > 59:
        raise BadValue("its offset from UTC must be at most 23:59")
    if not match[8]:
        return text
    offset = timedelta(hours=zone_hours, minutes=zone_minutes)
    utc = local + offset if match[8] == "-" else local - offset
    year += utc.year - stand_in
    if not 0 <= year <= 9999:
        return text
    return f"{year:04}-{utc:%m-%dT%H:%M}:{match[6]}{match[7] or ''}Z"


def _hex_string(text: str) -> str:
    if not _HEX_STRING.fullmatch(text) or len(text) % 3 not in ((2,) if text else (0,)):
        raise BadValue("it must be pairs of hexadecimal digits between colons, as in 00:a1:f7")
    return text.lower()


def _address(parse: Callable[[str], object], example: str, text: str) -> str:
    address, percent, zone = text.partition("%")
    try:
        return f"{parse(address)}{percent}{zone}"
    except ValueError:
        raise BadValue(f"it must be {example}") from None


CANONICAL_FORMS: dict[str, Callable[[str], str]] = {
    "ietf-yang-types:date-and-time": date_and_time,
    "ietf-yang-types:hex-string": _hex_string,
    "ietf-yang-types:phys-address": _hex_string,
    "ietf-yang-types:mac-address": _hex_string,
    "ietf-yang-types:uuid": str.lower,
    "ietf-inet-types:domain-name": str.lower,
    "ietf-inet-types:ipv4-address": partial(
        _address, ipaddress.IPv4Address, "an IPv4 address such as 192.0.2.1"
    ),
    "ietf-inet-types:ipv6-address": partial(
        _address, ipaddress.IPv6Address, "an IPv6 address such as 2001:db8::1"
    ),
    "ietf-inet-types:ipv4-prefix": partial(
        _address,
        partial(ipaddress.IPv4Network, strict=False),
        "an IPv4 prefix such as 192.0.2.0/24",
    ),
    "ietf-inet-types:ipv6-prefix": partial(
        _address,
        partial(ipaddress.IPv6Network, strict=False),
        "an IPv6 prefix such as 2001:db8::/32",
    ),
}

PLAIN_FORMS = {"ietf-yang-types:date-and-time": _PLAIN_DATE_AND_TIME}
"""For `StringType.plain`, where nothing restricts the typedef further."""

XPATH_TYPEDEF = "ietf-yang-types:xpath1.0"
