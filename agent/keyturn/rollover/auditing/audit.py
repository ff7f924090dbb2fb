"""A whole audit, from the views of each chain."""

import re
from collections.abc import Iterator, Sequence

from keyturn.rollover.auditing import agreement, keys
from keyturn.rollover.auditing.findings import Audit, Finding, FindingKind, merged
from keyturn.rollover.errors import NodeError, UnknownModel, listed
from keyturn.rollover.fleet_view import FleetView
from keyturn.rollover.model import NodeView
from keyturn.rollover.planning import checks, choice
from keyturn.rollover.planning.job import DEFAULT_OVERLAP

DEFAULT_MAX_AGE = 180.0 * keys.DAY
DEFAULT_HORIZON = 30.0 * keys.DAY
_ABOUT_KEYS = re.compile(r"\b(key|unauthenticated)\b")
_REFUSED = re.compile(r"accept|unknown outer key|expired|until")
_SYNC = "Bring the odd nodes into line with `keyturn sync HOST`."


def audit(
    fleets: Sequence[FleetView],
    failures: Sequence[NodeError],
    max_age: float | None,
    horizon: float,
    every_chain: bool = False,
) -> Audit:
    findings = [
        Finding(
            FindingKind.UNREADABLE if isinstance(each, UnknownModel) else FindingKind.UNREACHABLE,
            (each.node,),
            each.cause,
            "Mend that, and audit again.",
        )
        for each in failures
    ]
    chains = [fleet for fleet in fleets if any(node.chain.exists for node in fleet.nodes)]
    for fleet in chains:
        findings += [*_differences(fleet), *agreement.refusals(fleet)]
        findings += keys.old_keys(
            fleet, DEFAULT_MAX_AGE if max_age is None else max_age, max_age is not None
        )
        for node in fleet.nodes:
            findings += [*keys.gaps(fleet, node, horizon), *keys.weaknesses(fleet, node)]
        findings += keys.never_ending(fleet)
    nodes = fleets[0].nodes if fleets else ()
    findings += (finding for node in nodes for finding in _of_links(node))
    holders = {node.name for fleet in chains for node in fleet.nodes if node.chain.exists}
    if blank := tuple(
        n.name for n in nodes if every_chain and n.name not in holders and not n.reports
    ):
        text = (
            "It shows no key chain: it has none, hides them from this user, or has another model."
        )
        advice = "Check the user's rights and keyturn_model, or leave the host out."
        findings.append(Finding(FindingKind.UNREADABLE, blank, text, advice))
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
    floods = any(use.mixes_unsigned for node in everyone.nodes for use in node.uses)
    members = (n for n in everyone.nodes if n.chain.exists or (floods and _unbound(n)))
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
    uses = [use for use in node.all_uses if use.mixes_unsigned]
    return bool(uses) and not any(use.selection.key_chain for use in uses)


def _sentence(difference: checks.Difference) -> str:
    return f"{difference.text[0].upper()}{difference.text[1:]}"


def _of_links(node: NodeView) -> Iterator[Finding]:
    here = (node.name,)
    for use in sorted(node.all_uses, key=lambda use: not use.flooded):
        what = "TIEs" if use.flooded else f"packets on {use.name}"
        chain, state = use.selection.key_chain, use.state
        if use.is_default:
            continue
        if use.is_unsigned:
            text = f"Unsigned {what} are sent and accepted."
            if not use.mixes_unsigned:
                text = f"No key chain is bound to {use}."
            advice = "Sign them with `keyturn rollover --authenticate`."
            yield Finding(FindingKind.UNSIGNED_ACCEPTED, here, text, advice, chain)
        elif use.mixes_unsigned and 0 in use.selection.accept_keys:
            text = f"Unsigned {what} are accepted."
            advice = "Remove 0 from accept-key once every node signs."
            yield Finding(FindingKind.UNSIGNED_ACCEPTED, here, text, advice, chain)
        if not state.in_sync:
            text = f"{use} does not hold the chain as it is configured. {state.sync_error}"
            yield Finding(
                FindingKind.OUT_OF_SYNC, here, text, "Mend that; it then catches up.", chain
            )
        elif reason := state.down_reason:
            # A link whose packets are refused has no known neighbor to compare the node with.
            kind, advice = (
                FindingKind.LINK_DOWN,
                "Bring it up or disable it: its keys are unproven.",
            )
            if _ABOUT_KEYS.search(reason):
                kind = FindingKind.SENT_NOT_ACCEPTED if _REFUSED.search(reason) else kind
                advice = "Give both ends the same keys with `keyturn sync`, and accept them there."
            yield Finding(kind, here, f"The link {use.name} is down. {reason}", advice)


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
