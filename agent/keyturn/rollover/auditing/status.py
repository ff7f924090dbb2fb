"""Every use in a fleet, with its key, its peers' keys and its node's verdict."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from keyturn.bindings.keychain.verdicts import Verdict, judge
from keyturn.rollover.auditing.audit import audit
from keyturn.rollover.auditing.findings import Finding, FindingKind
from keyturn.rollover.auditing.keys import key_since
from keyturn.rollover.errors import NodeError
from keyturn.rollover.fleet_view import FleetView
from keyturn.rollover.model import NodeView, Reported
from keyturn_datapath.keychain.schedule import next_send_period, send_schedule

UNKNOWN = "unknown"
_ORDER = [*(each for each in Verdict if each is not Verdict.OK), UNKNOWN, Verdict.OK]
#: What no node can see by itself.
_OF_THE_FLEET = (
    FindingKind.UNREACHABLE,
    FindingKind.UNREADABLE,
    FindingKind.SECRET_MISMATCH,
    FindingKind.CLOCK_SKEW,
    FindingKind.CHAIN_DIFFERS,
    FindingKind.UNFINISHED_ROLLOVER,
)


@dataclass(frozen=True, slots=True)
class PeerStatus:
    name: str
    up: bool
    key_id: int | None


@dataclass(frozen=True, slots=True)
class UseStatus:
    node: str
    #: Empty, as are the next two, for a server that does not say what uses its chains.
    consumer: str
    name: str
    purpose: str
    chain: str | None
    verdict: str
    advice: str | None
    key_id: int | None
    #: In seconds.
    key_age: float | None
    peers: tuple[PeerStatus, ...]
    next_change: float | None
    next_key_id: int | None

    @property
    def is_problem(self) -> bool:
        return self.verdict not in (Verdict.OK, UNKNOWN)


@dataclass(frozen=True, slots=True)
class Status:
    #: The worst first.
    uses: tuple[UseStatus, ...]
    findings: tuple[Finding, ...]
    nodes: tuple[str, ...]

    @property
    def ok(self) -> bool:
        return not self.findings and not any(use.is_problem for use in self.uses)


def status(
    fleets: Sequence[FleetView], failures: Sequence[NodeError], max_age: float | None
) -> Status:
    kinds = (*_OF_THE_FLEET, *([FindingKind.OLD_KEY] if max_age else []))
    checked = audit(fleets, failures, max_age, 0, every_chain=True)
    rows = [
        row
        for views in zip(*(fleet.nodes for fleet in fleets), strict=True)
        for row in _of_node(views[0], {v.chain.name: v for v in views if v.chain.exists})
    ]
    rows.sort(key=lambda row: _ORDER.index(row.verdict) if row.verdict in _ORDER else 0)
    findings = tuple(each for each in checked.findings if each.kind in kinds)
    return Status(tuple(rows), findings, checked.nodes)


def _of_node(node: NodeView, chains: Mapping[str, NodeView]) -> Iterator[UseStatus]:
    for report in node.reports:
        if report.use.signs:
            yield _of_use(node.name, report, chains.get(report.use.key_chain or ""))
    for name, view in () if node.abilities.native else chains.items():
        key_id = view.timed_key if view.chain.last_sent is None else view.chain.last_sent
        advice = "The server does not say what uses the chain, or what its peers send."
        facts = (key_id, _age(view, key_id), (), *_next(view))
        yield UseStatus(node.name, "", "", "", name, UNKNOWN, advice, *facts)


def _of_use(node: str, report: Reported, view: NodeView | None) -> UseStatus:
    use, state = report.use, report.state
    key_id = state.send_key_id
    if report.verdict is None and view:  # An older node, whose selection alone tells.
        key = use.select(view.chain.schedule, view.clock.reading, view.chain.last_sent).send
        state = replace(state, send_key_id=(key_id := key.id if key else None))
    verdict, advice = report.verdict or judge(use, state)
    change, successor = _next(view) if view and use.selection.by_lifetime else (None, None)
    return UseStatus(
        node,
        report.consumer,
        use.name,
        use.purpose,
        use.key_chain,
        str(verdict),
        advice,
        key_id,
        _age(view, key_id) if view else None,
        tuple(PeerStatus(peer.name, peer.up, peer.key_id) for peer in state.peers),
        change,
        successor,
    )


def _age(view: NodeView, key_id: int | None) -> float | None:
    key = view.chain.keys.get(-1 if key_id is None else key_id)
    since = key_since(view, key) if key else None
    return None if since is None else round(view.clock.reading - since, 3)


def _next(view: NodeView) -> tuple[float | None, int | None]:
    schedule = send_schedule(view.chain.schedule, view.chain.last_sent)
    if (period := next_send_period(schedule, view.clock.reading)) is None:
        return None, None
    return period.start, period.key.id if period.key and not period.gap else None
