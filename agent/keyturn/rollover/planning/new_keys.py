"""Ids, algorithms and secrets for new keys, within the limits of every use in the fleet."""

from collections.abc import Callable, Collection, Sequence
from itertools import islice
from math import floor

from keyturn.platforms.secrets import PORTABLE_LENGTH, USUAL_LENGTH, fitting_length
from keyturn.rollover.errors import FleetError, listed
from keyturn.rollover.fleet_view import FleetView
from keyturn.rollover.model import ALGORITHMS, KeyInfo
from keyturn.rollover.planning.checks import limits_for
from keyturn.rollover.planning.job import DEFAULT_ALGORITHM, Request
from keyturn_datapath.keychain import Lifetime, Limits, Secret

MakeSecret = Callable[[int], Secret]
"""Takes a length."""
_Limits = dict[Limits, list[str]]
#: Protocols carry ids in 8, 16 or 24 bits. A new id stays as narrow as the old one.
_ID_LIMITS = (0xFF, 0xFFFF, 0xFFFFFF, 2**32 - 1, 2**64 - 1)


def new_keys(
    fleet: FleetView,
    request: Request,
    olds: Sequence[int | None],
    authenticates: bool,
    make_secret: MakeSecret,
    avoided: Collection[int] = (),
) -> list[KeyInfo]:
    """Return an accept-only successor for each old key, in the order of their ids."""
    if len(request.secrets) not in (0, 1, len(olds)):
        raise FleetError(
            f"The run makes {len(olds)} keys and was given {len(request.secrets)} secrets. "
            "Give one for each, or one for all."
        )
    limits = {old: limits_for(fleet, old, authenticates) for old in olds}
    # A key that is never valid for sending still shows when it was made, for `audit`.
    made = floor(min(node.clock.reading for node in fleet.nodes))
    keys = []
    pairs = sorted(_ids(fleet, limits, avoided).items(), key=lambda pair: pair[1])
    for number, (old, new) in enumerate(pairs):
        kept = (key.algorithm for key in fleet.copies(-1 if old is None else old) if key.algorithm)
        algorithm = request.algorithm or next(kept, None) or _first_algorithm(limits[old])
        if request.secrets:
            secret = request.secrets[number % len(request.secrets)]
        else:
            secret = make_secret(request.secret_length or _length(fleet, algorithm, limits[old]))
        keys.append(
            KeyInfo(
                new,
                algorithm,
                Lifetime(made, made),
                replaces=new if old is None else old,
                check_value=secret.check_value,
                secret=secret,
            )
        )
    return keys


def _first_algorithm(limits: _Limits) -> str:
    names = (DEFAULT_ALGORITHM, "hmac-sha-1", "sha-1", "md5")
    fitting = (n for n in names if all(ALGORITHMS[n] in each.algorithms for each in limits))
    return next(fitting, DEFAULT_ALGORITHM)


def _length(fleet: FleetView, algorithm: str, limits: _Limits) -> int:
    to_come = not fleet.bound and any(node.abilities.manages_daemons for node in fleet.nodes)
    wanted = PORTABLE_LENGTH if to_come or not (fleet.key_ids or limits) else USUAL_LENGTH
    if (length := fitting_length(ALGORITHMS.get(algorithm), limits, wanted)) is None:
        needs = (
            f"{listed(who)}: {algorithm} needs {' or '.join(map(str, ranges))} octets."
            for each, who in limits.items()
            if (ranges := each.lengths_for(ALGORITHMS[algorithm]))
        )
        raise FleetError("No length of secret fits every host.", *needs)
    return length


def _ids(
    fleet: FleetView, limits: dict[int | None, _Limits], avoided: Collection[int]
) -> dict[int | None, int]:
    """The next free ids. They keep the order of the old ones, by which `sync` can pair them."""
    highest = {
        old: min([next(n for n in _ID_LIMITS if (old or 0) <= n), *(e.highest_id for e in its)])
        for old, its in limits.items()
    }
    chosen: dict[int | None, int] = {}
    for limit in sorted(set(highest.values())):
        group = [old for old, each in highest.items() if each == limit]
        theirs = {each: who for old in group for each, who in limits[old].items()}
        taken = {*fleet.key_ids, *avoided, *chosen.values()}
        taken.update(*(each.reserved_ids for each in theirs))
        lowest = max([1, *(each.lowest_id for each in theirs)])
        for first in (max(lowest, *((old or 0) + 1 for old in group)), lowest):
            free = (key_id for key_id in range(first, limit + 1) if key_id not in taken)
            if len(ids := list(islice(free, len(group)))) == len(group):
                break
        else:
            who = listed(name for e, its in theirs.items() if e.highest_id == limit for name in its)
            raise FleetError(
                f"Key chain {fleet.chain_name!r} has too few free ids from {lowest} to {limit}"
                f"{who and f', where those of {who} end'}. Delete keys that are no longer used."
            )
        chosen |= zip(group, ids, strict=True)
    return chosen
