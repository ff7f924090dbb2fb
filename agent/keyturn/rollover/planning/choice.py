"""Reads the state of an earlier run off the fleet, and chooses the next job."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from math import inf

from keyturn.rollover.errors import FleetError, listed, refuse_if
from keyturn.rollover.fleet_view import FleetView
from keyturn.rollover.model import ALGORITHMS, place_name
from keyturn.rollover.planning import checks
from keyturn.rollover.planning.job import Job, Kind, Request
from keyturn.rollover.planning.new_keys import MakeSecret, new_keys
from keyturn_datapath.keychain import format_time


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
    if request.secret_length is not None and (request.secrets or request.abort):
        raise FleetError("--secret-length is for a secret that the run makes itself.")
    if request.secret_length is not None and not 8 <= request.secret_length <= 1024:
        raise FleetError("--secret-length must be from 8 to 1024.")
    if request.everything and (request.abort or request.at or request.revoke is not None):
        raise FleetError("--all replaces every key now. It takes no --at, --abort or --revoke.")
    if not all(request.secrets):
        raise FleetError("A secret cannot be empty.")


def unfinished(fleet: FleetView) -> Job | None:
    """The rollover whose markers are on the fleet."""
    keys = (key for node in fleet.nodes for key in node.chain.keys.values())
    replaces = {key.id: key.replaces for key in keys if key.replaces is not None}
    if not replaces:
        return None
    unsigned = 0 in replaces.values() and 0 not in fleet.key_ids
    job = Job(Kind.FINISH, replaces, authenticates=unsigned)
    copies = [key for new in replaces for key in fleet.copies(new)]
    starts = {None if key.send.never else key.send.start for key in copies}
    start = starts.pop() if len(starts) == len(replaces) == 1 else None
    # Markers that some nodes lack, on a key whose turn is to come, were being set or cleared.
    if any(key.replaces is None for key in copies) and start is not None and start > fleet.now:
        return replace(job, at=start, settles=True)
    return job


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
    endless = all(node.abilities.start_only for node in fleet.nodes)
    return staged and timed and (endless or any(key.accept.end < inf for key in olds))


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
    )


def resume(fleet: FleetView, job: Job, request: Request, restage: bool) -> tuple[Job, bool]:
    """Return what to do with an unfinished rollover, and whether a new one is to follow it."""
    job = replace(job, overlap=request.overlap, allow_reset=request.allow_reset)
    if job.settles:
        return job, not request.abort
    incomplete = list(_incomplete(fleet, job))
    if senders := under_way(fleet, job):
        if request.abort:
            raise FleetError(
                f"{listed(senders)}: key {listed(sorted(job.replaces))} is in use already, so it "
                "is too late to abort. Run the rollover again to finish it."
            )
        refuse_if([*incomplete, checks.SYNC_ADVICE] if incomplete else ())
        again = not _satisfies(fleet, job, request)
        return job, again or bool(request.at) or spent(fleet, job)
    if request.abort:
        return replace(job, kind=Kind.WITHDRAW), False
    outdated = not fleet.sent >= job.successors.keys() - {0}
    # A router that hides its secrets cannot show that the staged one is still what was written.
    hiding = (node.chain.keys for node in fleet.nodes if node.abilities.limits)
    is_unproven = any(not its[i].check_value for its in hiding for i in its.keys() & job.replaces)
    if incomplete or outdated or is_unproven or restage or not _satisfies(fleet, job, request):
        return replace(job, kind=Kind.WITHDRAW), True
    job = replace(job, at=request.at, canary=request.canary)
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
        or (job.authenticates and node.all_uses)
    ]
    if job.at < fleet.now + fleet.lead and fleet.lead:
        yield f"The switch must be at least {fleet.lead:.0f} s ahead, for a confirmed commit."
    if named:
        yield (
            f"{listed(named)}: --at needs keys that are chosen by lifetimes, and active-key "
            "chooses them here. Set it to by-lifetime, or leave --at out."
        )


def _unsigned_places(fleet: FleetView, hitless: bool | None = None) -> list[str]:
    return [
        f"{node.name} {place_name(use.places[-1])}"
        for node in fleet.nodes
        for use in node.all_uses
        if use.signs and use.is_unsigned and use.places and hitless in (None, use.mixes_unsigned)
        if use.selection.key_chain in (None, fleet.chain_name)
    ]


def left_unsigned(fleet: FleetView) -> Iterator[str]:
    if fleet.bound and (places := _unsigned_places(fleet)):
        yield f"Packets stay unsigned at: {listed(places)}. --authenticate would sign them."


def _authenticates(fleet: FleetView, request: Request) -> bool:
    """Unasked, only a wholly unsigned fabric is bound, and only to a chain that serves no other."""
    if request.authenticate:
        if not request.allow_reset and (places := _unsigned_places(fleet, hitless=False)):
            raise FleetError(
                f"{listed(places)}: a first key resets the adjacencies there. With --allow-reset "
                "the run goes on, one link at a time."
            )
        return bool(_unsigned_places(fleet))
    if request.create or not _unsigned_places(fleet, hitless=True):
        return False
    unsigned = all(use.is_unsigned for node in fleet.nodes for use in node.all_uses if use.signs)
    return unsigned and (fleet.bound or not fleet.key_ids)


def _may_create(fleet: FleetView, request: Request) -> bool:
    """Unasked, only the first chain for a fleet's daemons is made: a name may be a slip."""
    managing = [node for node in fleet.nodes if node.abilities.manages_daemons]
    uses = (use for node in managing for use in node.all_uses if not use.has_accept_list)
    return request.create or (bool(managing) and all(use.is_unsigned for use in uses))


def _old_ids(fleet: FleetView, request: Request, authenticates: bool) -> list[int | None]:
    name = fleet.chain_name
    exists = any(node.chain.exists for node in fleet.nodes)
    if not (authenticates or exists or _may_create(fleet, request)):
        raise FleetError(f"No node has a key chain {name!r}. Check the name, or give --create.")
    if authenticates and 0 in fleet.key_ids:
        raise FleetError(f"Key chain {name!r} has a key 0, and to RIFT that id means unsigned.")
    if fleet.bound or not authenticates:
        check_clocks_agree(fleet)
    if authenticates:
        foreign = any(not node.abilities.native for node in fleet.nodes)
        return [0, *(sorted(fleet.sent) if fleet.bound or foreign else ())]
    if not fleet.sent and None not in fleet.timed_keys:
        raise FleetError(f"No node sends a key of chain {name!r}. --authenticate begins to.")
    return list(chain([None] if None in fleet.timed_keys else [], sorted(fleet.sent)))


def check_clocks_agree(fleet: FleetView) -> None:
    if len(fleet.timed_keys) > 1:
        timed = FleetView(tuple(filter(fleet.follows_lifetimes, fleet.nodes)))
        odd = checks.minority(timed, lambda n: (n.timed_key,), "by its clock the chain", "key due")
        refuse_if([*odd, "Try again once the scheduled change has passed everywhere."])


def begin(
    fleet: FleetView,
    request: Request,
    make_secret: MakeSecret,
    olds: Sequence[int | None] = (),
    avoided: Collection[int] = (),
) -> Job:
    """Return the job that replaces some keys, or all that are sent, where none is unfinished."""
    authenticates = not olds and _authenticates(fleet, request)
    olds = olds or _old_ids(fleet, request, authenticates)
    keys = new_keys(fleet, request, olds, authenticates, make_secret, avoided)
    job = Job(
        Kind.ROLL,
        {key.id: key.id if key.replaces is None else key.replaces for key in keys},
        tuple(keys),
        authenticates,
        request.at,
        request.overlap,
        request.allow_reset,
        request.canary,
    )
    refuse_if(_not_schedulable(fleet, job))
    return job


def superseded(fleet: FleetView) -> set[int]:
    """The keys that a later one has replaced for good, and that lifetimes still accept for ever."""
    heard = {key_id for node in fleet.nodes for key_id in node.heard()}
    found = set(fleet.key_ids - fleet.named - fleet.sent - heard) if fleet.timed_keys else set()
    for node in fleet.nodes:
        current = node.chain.keys.get(-1 if node.timed_key is None else node.timed_key)
        for key in [node.chain.keys[key_id] for key_id in found & node.chain.keys.keys()]:
            # Other servers may send either of two keys that are both valid.
            is_sure = node.abilities.native or node.abilities.start_only
            is_past = (
                current is not None
                and key.send.start < current.send.start
                and node.chain.sent_until.get(key.id, -inf) <= node.clock.reading
                and (is_sure or key.send.end <= node.clock.reading)
            )
            if key.send.never or key.revoked or key.accept.end < inf or not is_past:
                found.discard(key.id)
    return found


def naming_keys(fleet: FleetView) -> list[str]:
    """The nodes on which something signs with a key that lifetimes do not choose."""
    return [
        node.name
        for node in fleet.nodes
        if any(use.signs and isinstance(use.selection.active_key, int) for use in node.uses)
    ]
