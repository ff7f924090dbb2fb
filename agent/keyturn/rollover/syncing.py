"""A whole `sync`: find the fleet's chains, and bring some nodes up to them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from keyturn.platforms.words import peer_title
from keyturn.rollover.errors import FleetError, listed, refuse_if
from keyturn.rollover.fleet_view import FleetView
from keyturn.rollover.model import KeyInfo, NodeView
from keyturn.rollover.planning import checks, reference
from keyturn.rollover.planning.catching_up import CatchUp, customs, steps_to_catch_up
from keyturn.rollover.planning.phases import Phase, Step
from keyturn.rollover.planning.plan import Change, Plan, forecast
from keyturn.rollover.report import Outcome
from keyturn.rollover.run import Run
from keyturn.rollover.stores.store import SecretStore
from keyturn_datapath.keychain import Secret

#: How long a link may take to come back, beyond twice its hold time.
_LINK_WAIT = 10.0


@dataclass(frozen=True, slots=True)
class SyncRequest:
    hosts: tuple[str, ...]
    chains: tuple[str, ...]
    source: str | None = None
    secrets: tuple[Secret, ...] = ()
    store: SecretStore | None = None

    def fetch(self, chain: str, key: KeyInfo) -> Secret | None:
        return (
            self.store.get(chain, key.id, key.check_value)
            if self.store and key.check_value
            else None
        )


def shared_chains(
    fleets: Sequence[FleetView], hosts: Sequence[str], source: str | None
) -> tuple[str, ...]:
    """The chains of the source, or else those that most peers have."""
    found = []
    for fleet in fleets:
        peers = [n for n in fleet.nodes if n.name not in hosts and source in (None, n.name)]
        if 2 * sum(node.chain.exists for node in peers) > len(peers):
            found.append(fleet.chain_name)
    return tuple(found)


def sync(
    run: Run, request: SyncRequest, dry_run: bool, confirm: Callable[[Plan], bool] | None
) -> Outcome:
    if not request.chains:
        raise FleetError("No key chain is held by most of the other nodes. Name one with --chain.")
    agreed = None
    if dry_run or confirm:
        agreed = _plan(run, request)[0]
        if dry_run:
            return Outcome.PLANNED
        if agreed.changes and confirm and not confirm(agreed):
            raise FleetError("The plan was not confirmed.")
    with run.nodes.locked():
        plan, work = _plan(run, request)
        if agreed is not None and agreed.changes != plan.changes:
            raise FleetError("The fleet changed after the plan was shown. Run the command again.")
        run.tell(Phase.CHECK, None, "; ".join(plan.summary))
        for chain, steps in work.items():
            fleet = run.nodes.read(chain)
            run.rehearse(steps[0], fleet)
            run.perform(steps, fleet)
        run.nodes.save(request.hosts)
    _await_links(run, request)
    return Outcome.DONE


def _plan(run: Run, request: SyncRequest) -> tuple[Plan, dict[str, list[Step]]]:
    work, notes = {}, []
    changes: list[Change] = []
    for chain in request.chains:
        fleet = run.nodes.read(chain, secrets=True)
        refuse_if(checks.planned_elsewhere(fleet))
        behind = [node for node in fleet.nodes if node.name in request.hosts]
        others = FleetView(tuple(node for node in fleet.nodes if node.name not in request.hosts))
        if not any(node.chain.exists for node in others.nodes):
            raise FleetError(f"No other node that answers has a key chain {chain!r}.")
        peers = reference.trusted_peers(others, request.source)
        model, usual = reference.fleet_chain(peers, request.source), customs(peers)
        fetch = partial(request.fetch, chain) if request.store else None
        ways = {
            n.name: CatchUp.of(
                n, reference.with_secrets(model, peers, n, request.secrets, fetch), usual
            )
            for n in behind
        }
        refuse_if(r for node in behind for r in _left_behind(fleet, node, ways))
        steps = steps_to_catch_up(ways)
        if any(not node.configured_like(after) for node, after in _outcomes(behind, steps)):
            forecast(fleet, steps, changes)
            work[chain] = steps
        if odd := sorted({n.name for n in others.nodes} - {n.name for n in peers.nodes}):
            notes.append(f"{listed(odd)}: key chain {chain!r} differs there too. Sync it as well.")
        notes += checks.doubts(FleetView(tuple(behind)))
    names = listed(request.hosts)
    summary = f"bring {names} up to key chain {listed(work)}" if work else f"{names}: nothing to do"
    run.plan = Plan((summary,), tuple(changes), tuple(dict.fromkeys(notes)))
    return run.plan, work


def _outcomes(behind: Sequence[NodeView], steps: list[Step]) -> Iterator[tuple[NodeView, NodeView]]:
    return zip(behind, forecast(FleetView(tuple(behind)), steps, []).nodes, strict=True)


def _left_behind(fleet: FleetView, node: NodeView, ways: dict[str, CatchUp]) -> Iterator[str]:
    for use, name, key_id in ways[node.name].outdated(node):
        peer = next(iter(fleet.called(use, name)), None)
        if peer is None or peer.name not in ways:
            who = peer.name if peer else peer_title(use.purpose, name)
            habit = f"signs with key {key_id}" if key_id else "sends unsigned packets"
            advice = "Sync both in one run."
            yield f"{node.name}: {who} still {habit}, and would be left behind. {advice}"


def _await_links(run: Run, request: SyncRequest) -> None:
    began = run.nodes.now()
    while True:
        down = [
            (node, use)
            for node in run.nodes.read(request.chains[0]).nodes
            for use in node.all_uses
            if node.name in request.hosts and use.selection.key_chain in (None, *request.chains)
            if use.state.down_reason or not use.state.in_sync
        ]
        if not down:
            return
        hold = max(use.state.hold_time or 0 for _, use in down)
        if run.nodes.now() >= began + min(run.timeout, _LINK_WAIT + 2 * hold):
            reasons = (
                f"{node.name}: it has the fleet's keys, but {use.name} is not back. "
                f"{use.state.sync_error or use.state.down_reason}"
                for node, use in down
            )
            raise FleetError(*reasons)
        run.nodes.sleep(0.25)
