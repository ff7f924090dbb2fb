"""A whole rollover: check, ask, lock, plan, and carry the jobs out."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from keyturn.rollover.errors import FleetError
from keyturn.rollover.fleet_view import FleetView
from keyturn.rollover.planning import checks
from keyturn.rollover.planning.choice import check_request
from keyturn.rollover.planning.job import Job, Kind, Request
from keyturn.rollover.planning.phases import Edit, Phase
from keyturn.rollover.planning.plan import Plan, exposed_by, plan_rollover
from keyturn.rollover.planning.steps import steps_of
from keyturn.rollover.report import NewKey, Outcome
from keyturn.rollover.run import Run
from keyturn.rollover.secret_files import make_secret
from keyturn.rollover.secret_out import SecretOut
from keyturn.rollover.stores.store import SecretStore, StoredKey

#: How long neighbors may take to notice that a node has died, beyond their hold time.
_FADING = 2.0
SKIP_ADVICE = "To go on without a node that is down, give --skip HOST."

Planning = Callable[[FleetView], tuple[list[Job], Plan]]


@dataclass(frozen=True, slots=True)
class Options:
    dry_run: bool = False
    confirm: Callable[[Plan], bool] | None = None
    secret_out: Path | None = None
    #: Hosts that were left out because they are dead.
    skipped: tuple[str, ...] = ()
    store: SecretStore | None = None


def roll(run: Run, request: Request, options: Options) -> Outcome:
    check_request(request, run.nodes.now())
    if options.secret_out == Path("-"):
        raise FleetError("Secrets are not printed. Give --secret-out a file, or a pipe to a vault.")
    if options.skipped:
        names = ", ".join(options.skipped)
        run.notes.append(f"{names}: skipped. Run `keyturn sync` on a skipped node once it is back.")
        _wait_for_the_dead(run, request.chain)
    restage = bool(options.secret_out or options.store) and not request.secrets

    def plan(fleet: FleetView) -> tuple[list[Job], Plan]:
        check_request(request, run.nodes.now())
        return plan_rollover(fleet, request, make_secret, restage)

    carry_out(run, request.chain, plan, options)
    if options.dry_run:
        return Outcome.PLANNED
    return Outcome.DONE if request.at is None else Outcome.SCHEDULED


def roll_several(
    run: Run, fleets: Sequence[FleetView], requests: Sequence[Request], options: Options
) -> Outcome:
    """Roll chains in turn, each on the nodes that have it. One that fails holds up no other."""
    holders = {f.chain_name: {n.name for n in f.nodes if n.chain.exists} for f in fleets}
    plans: list[Plan] = []
    keys, errors = [], []
    for request in requests:
        run.members, run.plan, run.keys = holders[request.chain], None, []
        try:
            roll(run, request, options)
            keys += run.keys
        except FleetError as error:
            errors += [f"Key chain {request.chain!r}: {reason}" for reason in error.reasons]
        if run.plan:
            summary = tuple(f"{request.chain}: {each}" for each in run.plan.summary)
            plans.append(replace(run.plan, summary=summary))
    run.members, run.keys, run.notes = None, keys, list(dict.fromkeys(run.notes))
    run.plan = Plan(
        tuple(line for plan in plans for line in plan.summary),
        tuple(change for plan in plans for change in plan.changes),
        tuple(dict.fromkeys(note for plan in plans for note in plan.notes)),
    )
    if errors:
        raise FleetError(*errors)
    return Outcome.PLANNED if options.dry_run else Outcome.DONE


def revoke(run: Run, fleets: Sequence[FleetView], request: Request, options: Options) -> Outcome:
    """A secret that has leaked is revoked in every chain that has it, the one named last."""
    own = [f for f in fleets if f.chain_name == request.chain]
    leaked = [
        key for f in own for key in f.copies(-1 if request.revoke is None else request.revoke)
    ]
    others = [
        replace(request, chain=f.chain_name, revoke=min(ids), secrets=(), algorithm=None)
        for f in fleets
        if f not in own and (ids := exposed_by(f, leaked))
    ]
    if not others:
        return roll(run, request, options)
    check_request(request, run.nodes.now())
    try:
        roll_several(run, fleets, others, options)
    except FleetError as error:
        # The leak must not outlast another chain's trouble, nor be forgotten there.
        still = (f"Then run: --chain {each.chain} --revoke {each.revoke}" for each in others)
        roll(run, request, options)
        raise FleetError(*error.reasons, *still) from None
    with _added_to(run):
        return roll(run, request, options)


@contextmanager
def _added_to(run: Run) -> Iterator[None]:
    """Have a run's report tell of further work beside what it has done."""
    plan, keys = run.plan, run.keys
    try:
        yield
    finally:
        if plan and (last := run.plan) and last is not plan:
            run.plan = Plan(plan.summary + last.summary, plan.changes + last.changes, last.notes)
            run.keys = keys + run.keys


def carry_on(run: Run, chain: str, planning: Planning, options: Options) -> None:
    with _added_to(run):
        carry_out(run, chain, planning, options)


def _wait_for_the_dead(run: Run, chain: str) -> None:
    began = run.nodes.now()
    while True:
        fleet = run.nodes.read(chain)
        holds = [
            use.state.hold_time or 3
            for node in fleet.nodes
            for use in node.all_uses
            for name in (*(p.name for p in use.state.peers), *(who for _, who in use.heard()))
            if not fleet.called(use, name) and (use.mixes_unsigned or use in node.uses)
        ]
        if not holds or run.nodes.now() >= began + min(max(holds), run.timeout) + _FADING:
            return
        run.nodes.sleep(0.25)


def carry_out(run: Run, chain: str, planning: Planning, options: Options) -> list[Job]:
    """Plan under the fleet's locks, and do the jobs."""

    def plan(fleet: FleetView) -> tuple[list[Job], Plan]:
        jobs, run.plan = planning(fleet)
        run.keys = [key for job in _making(jobs) for key in _new_keys(job, fleet, options.dry_run)]
        return jobs, run.plan

    agreed = None
    if options.dry_run or options.confirm:
        # No lock is held while a person thinks.
        agreed, shown = plan(run.read(chain))
        if options.dry_run:
            return agreed
        if agreed and options.confirm and not options.confirm(shown):
            raise FleetError("The plan was not confirmed.")
    with run.nodes.locked(run.members):
        fleet = run.read(chain, secrets=options.secret_out is not None)
        jobs, made = plan(fleet)
        if agreed is not None and agreed != jobs:
            raise FleetError("The fleet changed after the plan was shown. Run the command again.")
        run.tell(Phase.CHECK, None, f"locked {len(fleet.nodes)}; {'; then '.join(made.summary)}")
        if jobs:
            _do(run, jobs, fleet, options)
    return jobs


def _making(jobs: Sequence[Job]) -> list[Job]:
    """The jobs whose keys are the run's result."""
    rolls = [job for job in jobs if job.kind is Kind.ROLL]
    return rolls or [job for job in jobs if job.kind is Kind.FINISH and not job.settles]


def _new_keys(job: Job, fleet: FleetView, dry_run: bool) -> Iterator[NewKey]:
    finished = (fleet.copies(new)[0] for new in sorted(job.replaces) if job.kind is Kind.FINISH)
    for key in (*job.new_keys, *finished):
        old = job.replaces[key.id]
        check_value = key.check_value.hex(":") if key.check_value and not dry_run else None
        yield NewKey(key.id, None if old == key.id else old, key.algorithm, check_value)


def _do(run: Run, jobs: list[Job], fleet: FleetView, options: Options) -> None:
    run.rehearse(steps_of(jobs[0])[0], fleet)
    if jobs[0].kind is not Kind.ROLL:
        # The run that was interrupted may not have saved its last step.
        run.nodes.save([node.name for node in fleet.nodes])
    out = SecretOut(options.secret_out) if options.secret_out else None
    _keep_secrets(run, out, options.store, _making(jobs), fleet)
    if any(checks.planned_elsewhere(fleet)):  # From here on, that plan's steps are refused.
        unmark = Edit(Phase.CHECK, lambda _: lambda n: replace(n, chain=n.chain.marked_by(None)))
        fleet = run.perform([unmark], fleet)
    for job in jobs:
        fleet = run.perform(steps_of(job), fleet)
    if out:
        try:
            out.tidy(fleet)
        except FleetError as error:
            run.notes.append(f"Secrets that are no longer live are still kept: {error}")


def _keep_secrets(
    run: Run, out: SecretOut | None, store: SecretStore | None, jobs: list[Job], fleet: FleetView
) -> None:
    """Write the secrets before any node has them, so that no way of ending can lose them."""
    keys = [key for job in jobs for key in job.new_keys]
    if jobs and not keys and (out or store):
        fleet = run.read(fleet.chain_name, secrets=True)
        copies = (fleet.copies(new) for job in jobs for new in sorted(job.replaces))
        keys = [max(its, key=lambda key: bool(key.secret)) for its in copies]
        keys = out.completed(keys) if out else keys
    if not all(key.secret for key in keys):
        run.notes.append(
            f"{out.file if out else 'The store'} was not written: an earlier run made the secret, "
            "and this user cannot read it. Roll again to get one that can be kept."
        )
        keys = []
    elif out and not keys:
        run.notes.append(f"{out.file} was not written, because the run makes no key.")
    if store and keys:
        store.put([StoredKey.of(fleet.chain_name, key, run.nodes.now()) for key in keys])
    if out:
        out.write(keys, fleet)
