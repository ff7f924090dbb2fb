"""Instants as the local times that FRRouting and BIRD read.

Both call mktime(3) with `tm_isdst` 0, so they take every time for standard time, even in summer.
The C library is asked here too, since only it knows what it will make of each zone.
"""

import time


def standard_time(second: int) -> time.struct_time | None:
    """Return the local time that is read as an instant, or None where the zone has none."""
    wall = second - time.timezone
    for _ in range(3):
        fields = time.gmtime(wall)
        error = int(time.mktime((*fields[:8], 0))) - second
        if not error:
            return fields
        wall -= error
    return None


def from_standard_time(
    year: int, month: int, day: int, hour: int, minute: int, second: int
) -> float:
    return time.mktime((year, month, day, hour, minute, second, 0, 0, 0))
