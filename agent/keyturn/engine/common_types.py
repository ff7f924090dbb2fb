"""What RFC 6991 says of its types in prose: the checks and canonical forms that patterns miss."""

import ipaddress
import re
from collections.abc import Callable
from functools import partial

from keyturn.engine.schema import BadValue
from keyturn_common.times import BadTime, in_utc

_PLAIN_DATE_AND_TIME = re.compile(
    r"\d{4}-(?:(?:0[1-9]|1[0-2])-(?:0[1-9]|1\d|2[0-8])|(?:0[13-9]|1[0-2])-(?:29|30)"
    r"|(?:0[13578]|1[02])-31)T(?:[01]\d|2[0-3]):[0-5]\d:[0-5]\dZ",
    re.ASCII,
)
"""Whole seconds in UTC, on a day that every year has."""
_HEX_STRING = re.compile(r"[0-9a-fA-F:]*")
_LONGEST_DATE = 64


def date_and_time(text: str) -> str:
    """Return the same instant in UTC, and refuse days and hours that do not exist."""
    if len(text) > _LONGEST_DATE:
        raise BadValue(f"a date and time is at most {_LONGEST_DATE} characters long")
    try:
        return in_utc(text)
    except BadTime as error:
        raise BadValue(error.reason) from None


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


def _lower_case(text: str) -> str:
    return text.lower()


def _ipv4_address(text: str) -> str:
    return _address(ipaddress.IPv4Address, "an IPv4 address such as 192.0.2.1", text)


def _ipv6_address(text: str) -> str:
    return _address(ipaddress.IPv6Address, "an IPv6 address such as 2001:db8::1", text)


def _ipv4_prefix(text: str) -> str:
    parse = partial(ipaddress.IPv4Network, strict=False)
    return _address(parse, "an IPv4 prefix such as 192.0.2.0/24", text)


def _ipv6_prefix(text: str) -> str:
    parse = partial(ipaddress.IPv6Network, strict=False)
    return _address(parse, "an IPv6 prefix such as 2001:db8::/32", text)


CANONICAL_FORMS: dict[str, Callable[[str], str]] = {
    "ietf-yang-types:date-and-time": date_and_time,
    "ietf-yang-types:hex-string": _hex_string,
    "ietf-yang-types:phys-address": _hex_string,
    "ietf-yang-types:mac-address": _hex_string,
    "ietf-yang-types:uuid": _lower_case,
    "ietf-inet-types:domain-name": _lower_case,
    "ietf-inet-types:ipv4-address": _ipv4_address,
    "ietf-inet-types:ipv6-address": _ipv6_address,
    "ietf-inet-types:ipv4-prefix": _ipv4_prefix,
    "ietf-inet-types:ipv6-prefix": _ipv6_prefix,
}
PLAIN_FORMS = {"ietf-yang-types:date-and-time": _PLAIN_DATE_AND_TIME}
"""For `StringType.plain`, where nothing restricts the typedef further."""

XPATH_TYPEDEF = "ietf-yang-types:xpath1.0"
