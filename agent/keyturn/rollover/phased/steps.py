"""One phase of a plan on a slice of its hosts. Doing it twice changes nothing."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from keyturn.platforms.plan_marks import split_plan
from keyturn.rollover.errors import FleetError, listed, refuse_if
from keyturn.rollover.fleet_view import FleetView
from keyturn.rollover.model import KeyInfo, NodeView
from keyturn.rollover.phased.plans import PhasedPlan
from keyturn.rollover.planning.job import Job
from keyturn.rollover.planning.phases import Edit, Gate, Phase, Rewrite, Step
from keyturn.rollover.planning.steps import steps_of
from keyturn.rollover.run import Run
from keyturn.rollover.stores.store import SecretStore
from keyturn_datapath.keychain import Secret

PHASES = (Phase.STAGE, Phase.VERIFY_STAGED, Phase.SWITCH, Phase.VERIFY_SWITCHED, Phase.RETIRE)


def receipt(plan: PhasedPlan, phase: Phase, host: str) -> str:
    return f"{plan.id} {phase} {host}"


def check_turn(
    plan: PhasedPlan, phase: str, hosts: Iterable[str], receipts: Iterable[str]
) -> Phase:
    if phase not in PHASES:
        raise FleetError(f"There is no phase {phase!r}. They are {', '.join(PHASES)}.")
    if strangers := sorted({*hosts} - {*plan.hosts}):
        raise FleetError(f"{listed(strangers)}: the plan was made without it.")
    if plan.job and (number := PHASES.index(Phase(phase))):
        before, held = PHASES[number - 1], set(receipts)
        if late := [host for host in plan.hosts if receipt(plan, before, host) not in held]:
            raise FleetError(f"{listed(late)}: no receipt for {before}, so {phase} is too early.")
    return Phase(phase)


def take_step(
    run: Run, plan: PhasedPlan, phase: Phase, secrets: Sequence[Secret], store: SecretStore | None
) -> None:
    if (job := plan.job) is None:
        return
    with run.nodes.locked():
        fleet = run.read(plan.chain)
        run.members = {node.name for node in fleet.nodes if not _is_finished(job, node)}
        if phase is Phase.STAGE and not _is_staged(job, fleet):
            keys = tuple(_with_secret(plan.chain, key, secrets, store) for key in job.new_keys)
            job = replace(job, new_keys=keys)
        if run.members:
            left = FleetView(tuple(node for node in fleet.nodes if node.name in run.members))
            refuse_if(each for node in left.nodes for each in _objections(plan, job, phase, node))
            run.perform(_steps(plan, job, phase), left)
        # A controller that was killed may have written and not saved.
        run.nodes.save([node.name for node in fleet.nodes])


def _is_staged(job: Job, fleet: FleetView) -> bool:
    return all(job.replaces.keys() <= node.chain.keys.keys() for node in fleet.nodes)


def _holds(node: NodeView, key: KeyInfo) -> bool:
    return key.id in node.chain.keys and node.chain.keys[key.id].signs_like(key)


def _is_finished(job: Job, node: NodeView) -> bool:
    held = node.chain.keys
    is_there = all(_holds(node, key) and held[key.id].replaces is None for key in job.new_keys)
    return is_there and held.keys().isdisjoint(job.successors)


def _with_secret(
    chain: str, key: KeyInfo, secrets: Sequence[Secret], store: SecretStore | None
) -> KeyInfo:
    secret = next((each for each in secrets if each.check_value == key.check_value), None)
    if not secret and store and key.check_value:
        secret = store.get(chain, key.id, key.check_value)
    if not secret:
        raise FleetError(f"No secret that was given, or is in the store, is that of key {key.id}.")
    return replace(key, secret=secret)


def _objections(plan: PhasedPlan, job: Job, phase: Phase, node: NodeView) -> Iterator[str]:
    """A receipt tells of the past. What counts is what the node holds under its lock."""
    mark, keys = split_plan(node.chain.description)[1], node.chain.keys
    if phase is Phase.STAGE and keys.keys().isdisjoint(job.replaces):
        olds = job.successors.keys() - ({0} if job.authenticates else set())
        if mark or not olds <= keys.keys() or any(k.replaces is not None for k in keys.values()):
            yield f"{node.name}: the chain has changed since the plan was made. Make a new one."
    elif not all(_holds(node, key) for key in job.new_keys):
        yield f"{node.name}: key {listed(job.replaces)} is missing, or is not the plan's."
    elif mark != plan.id and node.abilities.has_description:
        yield f"{node.name}: it does not bear the plan's mark. Another run has taken over."


def _steps(plan: PhasedPlan, job: Job, phase: Phase) -> list[Step]:
    own = [step for step in steps_of(job) if isinstance(step, Edit | Gate) and step.phase is phase]
    last = own[-1]
    if isinstance(last, Gate) or phase is Phase.SWITCH:
        return [*own]

    def prepare(fleet: FleetView) -> Rewrite:
        rewrite = last.prepare(fleet)

        def marked(node: NodeView) -> NodeView:
            if phase is Phase.STAGE and job.replaces.keys() <= node.chain.keys.keys():
                return node
            node = rewrite(node)
            return replace(
                node, chain=node.chain.marked_by(plan.id if phase is Phase.STAGE else None)
            )

        return marked

    # That nobody uses the old key is looked at once more, just before it goes.
    gates = (s for s in steps_of(job) if isinstance(s, Gate) and s.phase is Phase.VERIFY_SWITCHED)
    again = [replace(gate, phase=phase) for gate in gates if phase is Phase.RETIRE]
    return [*again, Edit(phase, prepare)]
