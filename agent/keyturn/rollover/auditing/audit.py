"""A whole audit, from the views of each chain."""

import re
from collections.abc import Iterator, Sequence

from keyturn.rollover.auditing import agreement, keys
from keyturn.rollover.auditing.findings import Audit, Finding, FindingKind, merged
from keyturn.rollover.errors import NodeError, listed
from keyturn.rollover.model import ORIGIN, OUTER, FleetView, NodeView
from keyturn.rollover.planning import checks, choice
from keyturn.rollover.planning.job import DEFAULT_OVERLAP
from keyturn_datapath.rift.config import ActiveKey

DEFAULT_MAX_AGE = 180.0 * keys.DAY
DEFAULT_HORIZON = 30.0 * keys.DAY
_ABOUT_KEYS = re.compile(r"\b(key|unauthenticated)\b")
_REFUSED = re.compile(r"accept|unknown outer key|expired|until")
_SYNC = "Bring the odd nodes into line with `keyturn sync HOST`."


def audit(
    fleets: Sequence[FleetView], failures: Sequence[NodeError], max_age: float, horizon: float
) -> Audit:
    findings = [
        Finding(FindingKind.UNREACHABLE, (each.node,), each.cause, "Mend that, and audit again.")
        for each in failures
    ]
    chains = [fleet for fleet in fleets if any(node.chain.exists for node in fleet.nodes)]
    for fleet in chains:
        findings += [*_differences(fleet), *agreement.refusals(fleet)]
        findings += keys.old_keys(fleet, max_age)
        for node in fleet.nodes:
            findings += [*keys.gaps(fleet, node, horizon), *keys.weaknesses(fleet, node)]
    nodes = fleets[0].nodes if fleets else ()
    findings += (finding for node in nodes for finding in _of_links(node))
    findings += _skew(fleets[0]) if fleets else ()
    notes = dict.fromkeys(note for fleet in chains for note in _doubts(fleet))
    names = tuple(node.name for node in nodes)
    return Audit(merged(findings), tuple(notes), names, tuple(f.chain_name for f in chains))


def _skew(fleet: FleetView) -> Iterator[Finding]:
    apart, slow, fast = fleet.skew()
    if apart > DEFAULT_OVERLAP:
        text = f"The clock of {fast} is {apart:.0f} s ahead of the clock of {slow}."
        yield Finding(FindingKind.CLOCK_SKEW, (fast, slow), text, "Set the clocks, with NTP.")


def _differences(everyone: FleetView) -> Iterator[Finding]:
    name = everyone.chain_name
    # Nodes may have chains of their own, but not without one that their neighbors use.
    members = (n for n in everyone.nodes if n.chain.exists or (everyone.bound and _unbound(n)))
    fleet = FleetView(tuple(members))
    job = choice.unfinished(fleet)
    in_flux = {*job.replaces, *job.successors} if job else set()
    for key_id in sorted(fleet.key_ids):
        for difference in checks.key_differences(fleet, key_id, key_id in in_flux):
            signing = difference.aspect in ("secret", "algorithm")
            kind = FindingKind.SECRET_MISMATCH if signing else FindingKind.CHAIN_DIFFERS
            yield Finding(kind, difference.nodes, _sentence(difference), _SYNC, name, key_id)
    for difference in checks.setting_differences(fleet):
        text = _sentence(difference)
        yield Finding(FindingKind.CHAIN_DIFFERS, difference.nodes, text, _SYNC, name)
    if job and not choice.scheduled(fleet, job):
        marked = (n.name for n in fleet.nodes if not job.replaces.keys().isdisjoint(n.chain.keys))
        text = f"A rollover to key {listed(sorted(job.replaces))} was begun and not finished."
        advice = "Run `keyturn rollover` again to finish it, or with --abort to withdraw it."
        yield Finding(FindingKind.UNFINISHED_ROLLOVER, tuple(marked), text, advice, name)


def _unbound(node: NodeView) -> bool:
    return bool(node.selections) and not any(s.key_chain for s in node.selections.values())


def _sentence(difference: checks.Difference) -> str:
    return f"{difference.text[0].upper()}{difference.text[1:]}"


def _of_links(node: NodeView) -> Iterator[Finding]:
    here = (node.name,)
    for place, use in node.all_uses.items():
        what = "TIEs" if place == ORIGIN else f"packets on {place.interface}"
        chain = use.selection.key_chain
        if place != OUTER and use.selection.active_key is ActiveKey.NONE:
            text = f"Unsigned {what} are sent and accepted."
            advice = "Sign them with `keyturn rollover --authenticate`."
            yield Finding(FindingKind.UNSIGNED_ACCEPTED, here, text, advice, chain)
        elif place != OUTER and 0 in use.selection.accept_keys:
            text = f"Unsigned {what} are accepted."
            advice = "Remove 0 from accept-key once every node signs."
            yield Finding(FindingKind.UNSIGNED_ACCEPTED, here, text, advice, chain)
    for name, link in node.links.items():
        # A link whose packets are refused has no known neighbor to compare the node with.
        reason = link.down_reason or ""
        if not link.three_way and _ABOUT_KEYS.search(reason):
            refused = _REFUSED.search(reason)
            kind = FindingKind.SENT_NOT_ACCEPTED if refused else FindingKind.LINK_DOWN
            advice = "Give both ends the same keys with `keyturn sync`, and accept them there."
            yield Finding(kind, here, f"The link {name} is down. {reason}", advice)


def _doubts(fleet: FleetView) -> Iterator[str]:
    yield from checks.doubts(fleet)
    hidden = [
        node.name
        for node in fleet.nodes
        if any(key.check_value and not key.secret for key in node.chain.keys.values())
    ]
    if hidden:
        yield f"{listed(hidden)}: could not verify the length of secrets, which are not shown."
    if undated := keys.undated(fleet):
        yield f"{listed(undated)}: could not verify the age of a key that has no start time."
