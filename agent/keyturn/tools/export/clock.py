"""The time zone of the router that an export is for."""

import os
import re
import time
import zoneinfo
from collections.abc import Iterator
from contextlib import contextmanager

from keyturn.tools.errors import ToolError
from keyturn_common.text import printable

_OFFSET = re.compile(r"(?:UTC)?([+-])(0[0-9]|1[0-4]):?([0-5][0-9])")


@contextmanager
def time_zone(name: str | None) -> Iterator[None]:
    """Put the process into the router's zone. None is this machine's own."""
    before = os.environ.get("TZ")
    try:
        _set_zone(before if name is None else _setting(name))
        yield
    finally:
        _set_zone(before)


def zone_name() -> str:
    hours, minutes = divmod(abs(time.timezone) // 60, 60)
    offset = f"UTC{'-' if time.timezone > 0 else '+'}{hours:02}:{minutes:02}"
    return f"{printable(time.tzname[0])} ({offset}){' all year' * has_summer_time()}"


def has_summer_time() -> bool:
    return bool(time.daylight)


def _setting(name: str) -> str:
    if offset := _OFFSET.fullmatch(name):
        sign, hours, minutes = offset.groups()
        # POSIX counts westwards.
        return f"<{sign}{hours}{minutes}>{'-' if sign == '+' else '+'}{hours}:{minutes}"
    if name.upper() == "UTC":
        return "UTC0"
    # The C library would take any name that it does not know for UTC.
    for directory in zoneinfo.TZPATH:
        if name in zoneinfo.available_timezones() and os.path.isfile(f"{directory}/{name}"):
            return f":{directory}/{name}"
    raise ToolError(
        f"There is no time zone {name!r}. Give one such as Europe/Paris, UTC or +05:30."
    )


def _set_zone(setting: str | None) -> None:
    if setting is None:
        os.environ.pop("TZ", None)
    else:
        os.environ["TZ"] = setting
    time.tzset()
