"""Plans, progress, reports and audits as lines for people and as JSON for programs."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict

from lxml import etree

from keyturn.rollover.auditing.findings import Audit, Finding
from keyturn.rollover.errors import listed
from keyturn.rollover.planning.plan import Change, Plan
from keyturn.rollover.report import Outcome, Report
from keyturn.rollover.run import Progress
from keyturn_datapath.keychain import format_time

_PHASE_WIDTH = 16


def plan_lines(plan: Plan) -> Iterator[str]:
    by_node: defaultdict[str, list[Change]] = defaultdict(list)
    for change in plan.changes:
        by_node[change.node].append(change)
    for node, changes in by_node.items():
        yield f"{node}:"
        for change in changes:
            for number, action in enumerate(change.actions):
                yield f"  {'' if number else change.phase:<{_PHASE_WIDTH}}{action}"
            for request in change.requests:
                text = etree.tostring(
                    etree.fromstring(request), encoding="unicode", pretty_print=True
                )
                yield from (f"    {line}" for line in text.splitlines())
    yield f"Plan: {'; then '.join(plan.summary)}."


def progress_line(progress: Progress) -> str:
    node = f"{progress.node}: " if progress.node else ""
    return f"{progress.phase:<{_PHASE_WIDTH}} {node}{progress.text}"


def verdict(report: Report) -> str:
    summary = "; then ".join(report.plan.summary) if report.plan else ""
    nodes = len({change.node for change in report.applied})
    return {
        Outcome.DONE: f"Done in {report.seconds:.1f} s, nodes changed: {nodes} ({summary}).",
        Outcome.SCHEDULED: f"Scheduled: {summary}. The nodes switch by themselves.",
        Outcome.PLANNED: "This was a dry run: nothing was changed.",
        Outcome.REFUSED: "Refused: nothing was changed.",
        Outcome.STOPPED: "Stopped part-way. No key in use was removed: run it again to finish.",
    }[report.outcome]


def report_json(report: Report) -> dict[str, object]:
    plan = report.plan
    return {
        "outcome": report.outcome,
        "exit_code": report.outcome.exit_code,
        "summary": plan.summary if plan else (),
        "keys": [asdict(key) for key in report.keys],
        "plan": list(map(_change_json, plan.changes)) if plan else (),
        "applied": list(map(_change_json, report.applied)),
        "errors": report.errors,
        "notes": report.notes,
        "seconds": report.seconds,
    }


def finding_lines(finding: Finding) -> Iterator[str]:
    chain = f", key chain {finding.chain}" if finding.chain else ""
    yield f"{finding.kind}: {listed(finding.nodes)}{chain}"
    yield f"  {finding.text}"
    yield f"  {finding.advice}"


def audit_lines(audit: Audit) -> Iterator[str]:
    for finding in audit.findings:
        yield from finding_lines(finding)
    yield from (f"Note: {note}" for note in audit.notes)
    count = len(audit.findings)
    clear = "No findings in what could be checked" if audit.notes else "No findings"
    found = {0: clear, 1: "1 finding"}.get(count, f"{count} findings")
    yield f"{found}. Nodes read: {len(audit.nodes)}. Key chains: {listed(audit.chains) or 'none'}."


def audit_json(audit: Audit) -> dict[str, object]:
    findings = [finding_json(each) for each in audit.findings]
    return {"ok": audit.ok} | asdict(audit) | {"findings": findings}


def finding_json(finding: Finding) -> dict[str, object]:
    times = {"start": finding.start, "end": finding.end}
    return asdict(finding) | {n: None if t is None else format_time(t) for n, t in times.items()}


def _change_json(change: Change) -> dict[str, object]:
    members: dict[str, object] = {
        "node": change.node,
        "phase": change.phase,
        "actions": change.actions,
    }
    return members | ({"requests": change.requests} if change.requests else {})
