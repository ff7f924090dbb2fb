"""A fleet's status on one screen, however many nodes it has."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict

from keyturn.rollover.auditing.status import UNKNOWN, Status, UseStatus
from keyturn.rollover.errors import listed
from keyturn.rollover.output import finding_json, finding_lines
from keyturn_common.spans import duration
from keyturn_common.tables import table
from keyturn_common.times import format_time

_MOST_ROWS = 30
_HEADINGS = ("Node", "Use", "Chain", "Key", "Age", "Peers' Keys", "Next Change", "Verdict")


def status_json(status: Status) -> dict[str, object]:
    uses = (
        asdict(use) | {"next_change": use.next_change and format_time(use.next_change)}
        for use in status.uses
    )
    findings = list(map(finding_json, status.findings))
    return {"ok": status.ok, "nodes": status.nodes, "uses": list(uses), "findings": findings}


def status_lines(status: Status, is_whole: bool) -> Iterator[str]:
    problems = [use for use in status.uses if use.is_problem]
    others = [use for use in status.uses if not use.is_problem]
    rows = [*_groups(problems, is_whole), *_groups(others, is_whole)]
    findings = status.findings if is_whole else status.findings[: _MOST_ROWS // 3]
    shown = rows if is_whole else rows[: 2 * _MOST_ROWS]
    for finding in findings:
        yield from finding_lines(finding)
    yield from table(_HEADINGS, map(_row, shown))
    if left := len(rows) - len(shown) + len(status.findings) - len(findings):
        yield f"And {left} more. --all shows everything."
    count = len(problems) + len(status.findings)
    unseen = sum(use.verdict == UNKNOWN for use in others)
    clear = "No problem in what can be seen" if unseen or not status.uses else "All is well"
    found = {0: clear, 1: "1 problem"}.get(count, f"{count} problems")
    yield f"{found}. Nodes read: {len(status.nodes)}. Uses: {len(status.uses)}."


def _groups(uses: Sequence[UseStatus], is_whole: bool) -> list[list[UseStatus]]:
    if is_whole or len(uses) <= _MOST_ROWS:
        return [[use] for use in uses]
    alike = defaultdict(list)
    for use in uses:
        mark = (use.consumer, use.purpose, use.chain, use.key_id, use.next_change)
        alike[mark, use.verdict, use.advice].append(use)
    return list(alike.values())


def _row(uses: list[UseStatus]) -> tuple[object, ...]:
    use, nodes = uses[0], list(dict.fromkeys(each.node for each in uses))
    ages = [each.key_age for each in uses if each.key_age is not None]
    heard = {peer.key_id for each in uses for peer in each.peers if peer.key_id is not None}
    successor = "no key" if use.next_key_id is None else f"key {use.next_key_id}"
    return (
        nodes[0] if len(nodes) == 1 else f"{nodes[0]} +{len(nodes) - 1}",
        f"{use.consumer} {use.name if len(uses) == 1 else f'{use.purpose} ({len(uses)})'}".strip(),
        use.chain,
        use.key_id,
        duration(max(0, *ages)) if ages else None,
        listed(sorted(heard)),
        use.next_change and f"{successor} at {format_time(use.next_change)}",
        f"{use.verdict}: {use.advice}" if use.is_problem and use.advice else use.verdict,
    )
