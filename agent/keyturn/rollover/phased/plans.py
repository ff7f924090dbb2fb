"""A plan is made once, from every host's survey. It holds check values, and no secret."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

from keyturn.platforms.plan_marks import split_plan
from keyturn.rollover.auditing.keys import in_use_since
from keyturn.rollover.errors import FleetError, listed, refuse_if
from keyturn.rollover.fleet_view import FleetView
from keyturn.rollover.phased import tokens
from keyturn.rollover.planning import checks, choice
from keyturn.rollover.planning.job import Job, Kind, Request
from keyturn.rollover.planning.plan import Planner
from keyturn.rollover.planning.steps import timing
from keyturn.rollover.secret_files import make_secret
from keyturn.rollover.stores.store import SecretStore, StoredKey
from keyturn_datapath.keychain import NEVER, Secret


@dataclass(frozen=True)
class PhasedPlan:
    chain: str
    hosts: tuple[str, ...]
    #: None if there is nothing to do.
    job: Job | None = None
    notes: tuple[str, ...] = ()

    @property
    def id(self) -> str:
        """The same for a plan that is made again from the nodes' markers."""
        keys = self.job.new_keys if self.job else ()
        facts = (self.chain, sorted((key.id, key.replaces, key.check_value) for key in keys))
        return hashlib.sha256(repr(facts).encode()).hexdigest()[:8]

    @property
    def summary(self) -> str:
        return str(self.job) if self.job else "nothing to do"

    def dumps(self) -> str:
        return tokens.encode("plan", (self.chain, self.hosts, self.job, self.notes))

    @classmethod
    def loads(cls, text: str) -> Self:
        return cls(*tokens.decode("plan", text))


def make_plan(
    surveys: Iterable[str],
    *,
    secrets: Sequence[Secret] = (),
    store: SecretStore | None = None,
    algorithm: str | None = None,
    max_age: float | None = None,
    dry_run: bool = False,
) -> PhasedPlan:
    """Reaches no host. New secrets are those given, or are made and put into the store.

    There is nothing to do if the fleet sends the given secrets, or keys younger than `max_age`.
    A plan that is under way is made again. Raises FleetError.
    """
    views = {view.name: view for view in (tokens.decode("survey", each) for each in surveys)}
    if len({view.chain.name for view in views.values()}) != 1:
        raise FleetError("A plan needs surveys, all of one key chain.")
    fleet, hosts = FleetView(tuple(views.values())), tuple(sorted(views))
    name = fleet.chain_name
    if any(checks.planned_elsewhere(fleet)):
        return _under_way(fleet, hosts)
    if choice.unfinished(fleet):
        raise FleetError(f"Key chain {name!r} has an unfinished rollover. Finish it first.")
    if _is_done(fleet, secrets, algorithm, max_age):
        return PhasedPlan(name, hosts)
    if not (secrets or store):
        raise FleetError("Each controller needs the new secret. Give a secret, or a store.")
    refuse_if(
        f"{node.name}: its switch must be confirmed in time, which takes one controller."
        for node in fleet.nodes
        if node.abilities.confirm_timeout
    )
    request = Request(name, tuple(secrets), algorithm)
    choice.check_request(request, fleet.now)
    (planner := Planner(fleet, request, make_secret, choice.superseded(fleet))).roll()
    (job,), plan = planner.plan("")
    if store and not dry_run:
        store.put([StoredKey.of(name, key, fleet.now) for key in job.new_keys])
    keys = tuple(replace(key, secret=None) for key in job.new_keys)
    return PhasedPlan(
        name, hosts, replace(job, new_keys=keys, timing=timing(job, fleet)), plan.notes
    )


def _is_done(
    fleet: FleetView, secrets: Sequence[Secret], algorithm: str | None, max_age: float | None
) -> bool:
    sent = [key for key_id in fleet.sent for key in fleet.copies(key_id)]
    if not sent or any(algorithm not in (None, key.algorithm) for key in sent):
        return False
    if secrets:
        shown = {key.check_value for key in sent} - {None}
        return bool(shown) and shown <= {secret.check_value for secret in secrets}
    first, senders = in_use_since(fleet)
    ages = [fleet.now - first.get(key_id, 0) for key_id in senders]
    return max_age is not None and max(ages) < max_age


def _under_way(fleet: FleetView, hosts: tuple[str, ...]) -> PhasedPlan:
    marks = {split_plan(node.chain.description)[1] for node in fleet.nodes} - {None}
    if job := choice.unfinished(fleet):
        keys = []
        for new, old in sorted(job.replaces.items()):
            key = max(fleet.copies(new), key=lambda it: (bool(it.check_value), it.send.never))
            keys.append(replace(key, replaces=old, send=key.send if key.send.never else NEVER))
        job = replace(job, kind=Kind.ROLL, new_keys=tuple(keys), at=None, settles=False)
        plan = PhasedPlan(fleet.chain_name, hosts, replace(job, timing=timing(job, fleet)))
        if marks == {plan.id}:
            return plan
    raise FleetError(
        f"Key chain {fleet.chain_name!r} bears the mark of plan {listed(marks)}, but not its keys. "
        "Finish with `keyturn rollover --take-over`."
    )
