"""The length of a secret that keyturn makes."""

from collections.abc import Collection

from keyturn_datapath.keychain import Algorithm, Limits

USUAL_LENGTH = 43
"""Letters and digits that hold 256 bits."""
PORTABLE_LENGTH = 30
"""The most that every daemon and protocol takes alike, for a chain whose uses are yet to come."""
KEYED_HASH_OCTETS = {Algorithm.MD5: 16, Algorithm.SHA_1: 20}
"""Routers put a keyed hash's secret where its digest goes, and cut off what does not fit."""
_LONGEST = 256


def fitting_length(
    algorithm: Algorithm | None, limits: Collection[Limits], wanted: int = USUAL_LENGTH
) -> int | None:
    """Return the greatest length up to `wanted` that all allow, or else the least above it."""
    if algorithm is None:
        return wanted
    wanted = min(wanted, KEYED_HASH_OCTETS.get(algorithm, wanted))
    lengths = (*range(wanted, 0, -1), *range(wanted + 1, _LONGEST))
    return next(
        (n for n in lengths if all(each.allows_length(algorithm, n) for each in limits)), None
    )
