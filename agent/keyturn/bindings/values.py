"""Times and addresses as the models' leaves hold them."""

from functools import lru_cache
from math import isinf

from keyturn_datapath.keychain import format_time


def timestamp(instant: float | None) -> str | None:
    """Return a reading of the clock as a date-and-time, to the millisecond."""
    return None if instant is None else _milliseconds(int(instant * 1000))


def boundary(instant: float) -> str | None:
    """Return the exact end of a lifetime as a date-and-time, or None for an open end."""
    return None if isinf(instant) else format_time(instant)


def address(text: str) -> str:
    """Return an address without its zone, since not every device's name is a valid one."""
    return text.partition("%")[0]


def _milliseconds(count: int) -> str:
    return f"{_second(count // 1000)}.{count % 1000:03d}Z"


@lru_cache(maxsize=256)
def _second(whole: int) -> str:
    return format_time(whole)[:-1]
