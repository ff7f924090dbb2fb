"""A whole rollover: check, ask, lock, plan, and carry the jobs out."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from keyturn.rollover.errors import FleetError
from keyturn.rollover.model import FleetView
from keyturn.rollover.planning.choice import check_request
from keyturn.rollover.planning.job import Job, Kind, Request
from keyturn.rollover.planning.plan import Plan, plan_rollover
from keyturn.rollover.planning.steps import Phase, steps_of
from keyturn.rollover.report import NewKey, Outcome
from keyturn.rollover.run import Run
from keyturn.rollover.secret_files import SecretOut, make_secret

#: How long neighbors may take to notice that a node has died: RIFT's hold time, and a little.
_FADING = 5.0


@dataclass(frozen=True, slots=True)
class Options:
    dry_run: bool = False
    confirm: Callable[[Plan], bool] | None = None
    secret_out: Path | None = None
    #: Hosts that were left out because they are dead.
    skipped: tuple[str, ...] = ()


def roll(run: Run, request: Request, options: Options) -> Outcome:
    nodes = run.nodes
    check_request(request, nodes.now())
    if options.secret_out == Path("-"):
        raise FleetError("Secrets are not printed. Give --secret-out a file, or a pipe to a vault.")
    if options.skipped:
        names = ", ".join(options.skipped)
        run.notes.append(f"{names}: skipped. Run `keyturn sync` on a skipped node once it is back.")
        _wait_for_the_dead(run, request.chain)
    agreed = None
    if options.dry_run or options.confirm:
        # No lock is held while a person thinks.
        agreed, plan = _plan(run, nodes.read(request.chain), request, options)
        if options.dry_run:
            return Outcome.PLANNED
        if agreed and options.confirm and not options.confirm(plan):
            raise FleetError("The plan was not confirmed.")
        check_request(request, nodes.now())
    with nodes.locked():
        fleet = nodes.read(request.chain)
        jobs, plan = _plan(run, fleet, request, options)
        if agreed is not None and agreed != jobs:
            raise FleetError("The fleet changed after the plan was shown. Run the command again.")
        run.tell(Phase.CHECK, None, f"locked {len(fleet.nodes)}; {'; then '.join(plan.summary)}")
        if jobs:
            _carry_out(run, jobs, fleet, options)
    return Outcome.DONE if request.at is None else Outcome.SCHEDULED


def _wait_for_the_dead(run: Run, chain: str) -> None:
    deadline = run.nodes.now() + _FADING
    while run.nodes.now() < deadline:
        fleet = run.nodes.read(chain)
        seen = {link.neighbor for node in fleet.nodes for link in node.links.values()} - {None}
        seen |= {tie.originator for node in fleet.nodes for tie in node.ties if tie.live}
        if seen <= fleet.by_system_id.keys():
            return
        run.nodes.sleep(0.25)


def _plan(run: Run, fleet: FleetView, request: Request, options: Options) -> tuple[list[Job], Plan]:
    restage = options.secret_out is not None and not request.secrets
    jobs, run.plan = plan_rollover(fleet, request, make_secret, restage)
    run.keys = list(_new_keys(jobs[-1], fleet, options.dry_run)) if jobs else []
    return jobs, run.plan


def _new_keys(job: Job, fleet: FleetView, dry_run: bool) -> Iterator[NewKey]:
    finished = (fleet.copies(new)[0] for new in sorted(job.replaces) if job.kind is Kind.FINISH)
    for key in (*job.new_keys, *finished):
        old = job.replaces[key.id]
        check_value = key.check_value.hex(":") if key.check_value and not dry_run else None
        yield NewKey(key.id, None if old == key.id else old, key.algorithm, check_value)


def _carry_out(run: Run, jobs: list[Job], fleet: FleetView, options: Options) -> None:
    run.rehearse(steps_of(jobs[0])[0], fleet)
    if jobs[0].kind is not Kind.ROLL:
        # The run that was interrupted may not have saved its last step.
        run.nodes.save([node.name for node in fleet.nodes])
    out = SecretOut(options.secret_out) if options.secret_out else None
    if out:
        _keep_secrets(run, out, jobs[-1], fleet.chain_name)
    for job in jobs:
        fleet = run.perform(steps_of(job), fleet)
    if out and jobs[-1].at is None and jobs[-1].kind in (Kind.ROLL, Kind.FINISH):
        out.forget_previous()


def _keep_secrets(run: Run, out: SecretOut, job: Job, chain: str) -> None:
    """Write the secrets before any node has them, so that no way of ending can lose them."""
    if job.kind is Kind.ROLL:
        out.write([key.secret for key in job.new_keys if key.secret])
    elif job.kind is Kind.FINISH:
        fleet = run.nodes.read(chain, secrets=True)
        copies = [fleet.copies(new) for new in sorted(job.replaces)]
        if out.holds({keys[0].check_value for keys in copies}):
            return
        found = [next((key.secret for key in keys if key.secret), None) for keys in copies]
        if all(found):
            out.write([secret for secret in found if secret])
        else:
            run.notes.append(
                f"{out.file} was not written: an earlier run made the secret, and this user cannot "
                "read it. Roll again to get one that can be kept."
            )
    else:
        run.notes.append(f"{out.file} was not written, because the run makes no key.")
