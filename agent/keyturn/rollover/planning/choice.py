"""Reads the state of an earlier run off the fleet, and chooses the next job."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, islice
from math import floor, inf

from keyturn.rollover.errors import FleetError, listed, refuse_if
from keyturn.rollover.model import ALGORITHMS, FleetView, KeyInfo
from keyturn.rollover.planning import checks, selections
from keyturn.rollover.planning.job import DEFAULT_ALGORITHM, Job, Kind, Request
from keyturn_datapath.keychain import Lifetime, Secret, format_time
from keyturn_datapath.rift.config import ActiveKey
from keyturn_datapath.rift.selection import LARGEST_KEY_ID

#: Protocols carry ids in 8, 16 or 24 bits. A new id stays as narrow as the old one.
_ID_LIMITS = (0xFF, 0xFFFF, 0xFFFFFF, 2**32 - 1, 2**64 - 1)


def check_request(request: Request, now: float) -> None:
    if not request.chain or not request.chain.isprintable():
        raise FleetError(f"{request.chain!r} cannot be the name of a key chain.")
    others = (request.at, request.revoke, request.algorithm)
    if request.abort and (request.secrets or request.authenticate or others != (None,) * 3):
        raise FleetError("--abort makes no key, so it takes no option for a new one.")
    if request.revoke is not None and (request.at is not None or request.authenticate):
        raise FleetError("--revoke replaces one key now. It takes neither --at nor --authenticate.")
    if request.algorithm is not None and request.algorithm not in ALGORITHMS:
        known = ", ".join(ALGORITHMS)
        raise FleetError(f"There is no algorithm {request.algorithm!r}. Choose from {known}.")
    if request.at is not None and request.at <= now:
        when = format_time(request.at)
        raise FleetError(f"{when} has passed. Give a later time, or leave --at out to switch now.")
    if request.overlap < 1:
        raise FleetError("The overlap must be at least one second.")
    if not all(request.secrets):
        raise FleetError("A secret cannot be empty.")


def unfinished(fleet: FleetView) -> Job | None:
    """The rollover whose markers are on the fleet."""
    keys = (key for node in fleet.nodes for key in node.chain.keys.values())
    replaces = {key.id: key.replaces for key in keys if key.replaces is not None}
    if not replaces:
        return None
    unsigned = 0 in replaces.values() and 0 not in fleet.key_ids
    return Job(Kind.FINISH, replaces, authenticates=unsigned)


def under_way(fleet: FleetView, job: Job) -> list[str]:
    """The nodes that depend on a new key already, so that the only way is forward."""
    return [
        node.name
        for node in fleet.nodes
        if not job.replaces.keys().isdisjoint(
            {*fleet.sent_by(node), *node.heard(), *(u.selection.active_key for u in node.uses)}
        )
        or any(k.id in job.replaces and k.replaces is None for k in node.chain.keys.values())
    ]


def scheduled(fleet: FleetView, job: Job) -> bool:
    """Whether a run with --at got as far as ending the old keys' accept lifetimes."""
    staged = all(job.replaces.keys() <= node.chain.keys.keys() for node in fleet.nodes)
    timed = not any(key.send.never for new in job.replaces for key in fleet.copies(new))
    olds = (key for old in job.successors for key in fleet.copies(old))
    return staged and timed and any(key.accept.end < inf for key in olds)


def spent(fleet: FleetView, job: Job) -> bool:
    """Whether the nodes have made a scheduled switch, and only the old keys are left to delete."""
    return scheduled(fleet, job) and fleet.sent.isdisjoint(job.successors)


def _incomplete(fleet: FleetView, job: Job) -> Iterator[str]:
    if len(job.successors) != sum(old != new for new, old in job.replaces.items()):
        yield f"Several keys are marked as replacing the same one: {listed(job.replaces)}."
    for new in job.replaces:
        if lacking := [node.name for node in fleet.nodes if new not in node.chain.keys]:
            yield f"{listed(lacking)}: lacks key {new}, which other nodes send."
        yield from map(str, checks.key_differences(fleet, new, in_flux=True))
        yield from map(str, checks.key_minority(fleet, new, lambda key: key.replaces, "marker"))
        if any(key.revoked for key in fleet.copies(new)):
            yield f"Key {new} is revoked, though a rollover to it is under way."


def _satisfies(fleet: FleetView, job: Job, request: Request) -> bool:
    """Whether finishing an earlier run gives what this one was asked for."""
    keys = [key for new in job.replaces for key in fleet.copies(new)]
    given = {secret.check_value for secret in request.secrets}
    return (
        (not given or {key.check_value for key in keys} <= {*given, None})
        and (request.algorithm is None or all(key.algorithm == request.algorithm for key in keys))
        and (job.authenticates or not request.authenticate)
        and (request.revoke is None or request.revoke in job.successors)
    )


def resume(fleet: FleetView, job: Job, request: Request, restage: bool) -> tuple[Job, bool]:
    """Return what to do with an unfinished rollover, and whether a new one is to follow it."""
    job = replace(job, overlap=request.overlap)
    incomplete = list(_incomplete(fleet, job))
    if senders := under_way(fleet, job):
        if request.abort:
            raise FleetError(
                f"{listed(senders)}: key {listed(sorted(job.replaces))} is in use already, so it "
                "is too late to abort. Run the rollover again to finish it."
            )
        refuse_if([*incomplete, checks.SYNC_ADVICE] if incomplete else ())
        again = not _satisfies(fleet, job, request)
        return job, again or (request.revoke is None and (bool(request.at) or spent(fleet, job)))
    if request.abort or request.revoke in job.replaces:
        return replace(job, kind=Kind.WITHDRAW), False
    outdated = not fleet.sent >= job.successors.keys() - {0}
    if incomplete or outdated or restage or not _satisfies(fleet, job, request):
        return replace(job, kind=Kind.WITHDRAW), True
    job = replace(job, at=request.at)
    refuse_if(_not_schedulable(fleet, job))
    return job, False


def _not_schedulable(fleet: FleetView, job: Job) -> Iterator[str]:
    if job.at is None:
        return
    named = [
        node.name
        for node in fleet.nodes
        if any(
            use.signs and not use.selection.by_lifetime and node.key_for(use) in job.successors
            for use in node.uses
        )
        or (job.authenticates and node.selections)
    ]
    if named:
        yield (
            f"{listed(named)}: --at needs keys that are chosen by lifetimes, and active-key "
            "chooses them here. Set it to by-lifetime, or leave --at out."
        )


def _unsigned_places(fleet: FleetView) -> list[str]:
    return [
        f"{node.name} {use.place}"
        for node in fleet.nodes
        for use in node.all_uses.values()
        if use.signs
        and use.selection.active_key is ActiveKey.NONE
        and use.selection.key_chain in (None, fleet.chain_name)
    ]


def left_unsigned(fleet: FleetView) -> Iterator[str]:
    if fleet.bound and (places := _unsigned_places(fleet)):
        yield f"Packets stay unsigned at: {listed(places)}. --authenticate would sign them."


def _authenticates(fleet: FleetView, request: Request) -> bool:
    """Unasked, only a wholly unsigned fabric is bound, and only to a chain that serves no other."""
    if request.revoke is not None or not _unsigned_places(fleet):
        return False
    uses = (use for node in fleet.nodes for use in node.all_uses.values() if use.signs)
    unsigned = all(use.selection.active_key is ActiveKey.NONE for use in uses)
    return request.authenticate or (unsigned and (fleet.bound or not fleet.key_ids))


def _id_limit(fleet: FleetView, old: int | None) -> int:
    limit = next(limit for limit in _ID_LIMITS if (old or 0) < limit + 1)
    for node in fleet.nodes:
        for use in node.uses:
            if use.selection.by_lifetime or selections.names(node, use, old or 0):
                limit = min(limit, LARGEST_KEY_ID[use.place.purpose])
    return limit


def _new_ids(fleet: FleetView, olds: list[int | None]) -> list[int]:
    """The next free ids. They keep the order of the old ones, by which `sync` pairs them later."""
    limits = [_id_limit(fleet, old) for old in olds]
    chosen: dict[int | None, int] = {}
    for limit in sorted(set(limits)):
        group = [old for old, each in zip(olds, limits, strict=True) if each == limit]
        taken = {*fleet.key_ids, *chosen.values()}
        for first in (max(old or 0 for old in group) + 1, 1):
            free = (key_id for key_id in range(first, limit + 1) if key_id not in taken)
            if len(ids := list(islice(free, len(group)))) == len(group):
                break
        else:
            raise FleetError(
                f"Key chain {fleet.chain_name!r} has too few free ids from 1 to {limit}. "
                "Delete keys that are no longer used."
            )
        chosen |= zip(group, ids, strict=True)
    return [chosen[old] for old in olds]


def _old_ids(fleet: FleetView, request: Request, authenticates: bool) -> list[int | None]:
    name = fleet.chain_name
    if not authenticates and not any(node.chain.exists for node in fleet.nodes):
        raise FleetError(f"No node has a key chain {name!r}. Check the name.")
    if authenticates and 0 in fleet.key_ids:
        raise FleetError(f"Key chain {name!r} has a key 0, and to RIFT that id means unsigned.")
    if len(fleet.timed_keys) > 1 and (fleet.bound or not authenticates):
        timed = FleetView(tuple(filter(fleet.follows_lifetimes, fleet.nodes)))
        odd = checks.minority(timed, lambda n: (n.timed_key,), "by its clock the chain", "key due")
        refuse_if([*odd, "Try again once the scheduled change has passed everywhere."])
    if request.revoke is not None:
        return [request.revoke]
    if authenticates:
        foreign = any(not node.abilities.native for node in fleet.nodes)
        return [0, *(sorted(fleet.sent) if fleet.bound or foreign else ())]
    if not fleet.sent and None not in fleet.timed_keys:
        raise FleetError(f"No node sends a key of chain {name!r}. --authenticate begins to.")
    return list(chain([None] if None in fleet.timed_keys else [], sorted(fleet.sent)))


def _secrets(request: Request, count: int, make: Callable[[], Secret]) -> list[Secret]:
    if len(request.secrets) not in (0, 1, count):
        raise FleetError(
            f"The run makes {count} keys and was given {len(request.secrets)} secrets. "
            "Give one for each, or one for all."
        )
    if len(request.secrets) == 1:
        return [request.secrets[0]] * count
    return list(request.secrets) or [make() for _ in range(count)]


def begin(fleet: FleetView, request: Request, make_secret: Callable[[], Secret]) -> Job:
    """Return the job that a request asks for, on a fleet with no unfinished rollover."""
    if (leaked := request.revoke) is not None:
        if leaked not in fleet.key_ids:
            raise FleetError(f"Key chain {fleet.chain_name!r} has no key {leaked} on any node.")
        if any(
            s.check_value == k.check_value for s in request.secrets for k in fleet.copies(leaked)
        ):
            raise FleetError(f"The new secret is that of key {leaked}. Give another.")
        active = (use.selection.active_key for node in fleet.nodes for use in node.uses)
        if leaked not in {*fleet.sent, *active}:
            return Job(Kind.REMOVE, {leaked: leaked})
    authenticates = _authenticates(fleet, request)
    olds = _old_ids(fleet, request, authenticates)
    pairs = sorted(zip(_new_ids(fleet, olds), olds, strict=True))
    # A key that is never valid for sending still shows when it was made, for `audit`.
    made = floor(min(node.clock.reading for node in fleet.nodes))
    keys = []
    for (new, old), secret in zip(pairs, _secrets(request, len(pairs), make_secret), strict=True):
        kept = (key.algorithm for key in fleet.copies(-1 if old is None else old))
        key = KeyInfo(new, request.algorithm or next(kept, DEFAULT_ALGORITHM), Lifetime(made, made))
        marker = new if old is None else old
        keys.append(replace(key, replaces=marker, secret=secret, check_value=secret.check_value))
    replaces = {new: new if old is None else old for new, old in pairs}
    job = Job(Kind.ROLL, replaces, tuple(keys), authenticates, request.at, request.overlap)
    refuse_if(_not_schedulable(fleet, job))
    return job
