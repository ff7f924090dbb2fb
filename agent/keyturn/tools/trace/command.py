"""Reads the logs, and writes the chart."""

import sys
from collections.abc import Iterator, Sequence
from math import inf
from pathlib import Path

from keyturn.tools.errors import ToolError
from keyturn.tools.trace.chart import Chart, tally
from keyturn.tools.trace.pairing import pair
from keyturn.tools.trace.records import Record, read_records
from keyturn_datapath.keychain import format_time, parse_time

#: About twice the packets, as each is in two logs. A browser takes some seconds over that many.
MAX_LINES = 200_000
#: Seconds that are read beyond each end of the span, for packets in flight and clocks that differ.
_MARGIN = 60.0
_PACKETS = ("tx", "rx", "refused")


def write_chart(
    paths: Sequence[Path], output: Path | None, since: str | None, until: str | None
) -> str:
    """Write to `output`, or to standard output. Return a line that sums the chart up."""
    first, last = _instant("--since", since, -inf), _instant("--until", until, inf)
    logs = list({log.resolve(): log for log in _logs(paths)}.values())
    if output is not None and output.resolve() in {log.resolve() for log in logs}:
        raise ToolError(f"{output} is one of the logs. Choose another file for the chart.")
    records, names = _read(logs, first - _MARGIN, last + _MARGIN)
    trace = pair(records)
    messages = [message for message in trace.messages if first <= message.time <= last]
    if not messages:
        raise ToolError("No packet was logged between --since and --until.")
    events = [
        record
        for record in records
        if record.word not in _PACKETS
        and first <= record.time - trace.skews.get(record.node, 0.0) <= last
    ]
    page = "".join(Chart(names, trace.skews).page(messages, events)).encode()
    if output is None:
        sys.stdout.buffer.write(page)
    else:
        output.write_bytes(page)
    return f"{f'Wrote {output}. ' if output else ''}Packets: {tally(messages)}."


def _instant(option: str, text: str | None, default: float) -> float:
    try:
        return default if text is None else parse_time(text)
    except ValueError as error:
        raise ToolError(f"{option}: {error}.") from None


def _logs(paths: Sequence[Path]) -> Iterator[Path]:
    for path in paths:
        found = sorted(path.glob("*.log")) if path.is_dir() else [path]
        if not found:
            raise ToolError(f"{path} has no .log file in it.")
        yield from found


def _read(logs: Sequence[Path], first: float, last: float) -> tuple[list[Record], dict[str, str]]:
    """Return the records in a span, and a name for each node: its log's, if that is its own."""
    records: list[Record] = []
    names: dict[str, str] = {}
    without_packets = []
    for log in logs:
        nodes: dict[str, None] = {}
        has_packets = False
        for record in read_records(log):
            nodes[record.node] = None
            has_packets |= record.word in _PACKETS
            if first <= record.time <= last:
                records.append(record)
            if len(records) > MAX_LINES:
                raise ToolError(
                    f"The logs have more than {MAX_LINES:,} lines to draw, from "
                    f"{format_time(records[0].time)} on. Choose a span with --since and --until."
                )
        own = len(nodes) == 1 and str(log) != "-"
        for node in nodes:
            names.setdefault(node, log.name.partition(".log")[0] if own else f"node {node}")
        if not has_packets:
            without_packets.append(str(log))
    if without_packets:
        problem = f"No packet is logged in {', '.join(without_packets)}"
        if len(without_packets) == len(logs):
            raise ToolError(f"{problem}. Run the nodes with --log-level debug.")
        print(f"keyturn: warning: {problem}.", file=sys.stderr)
    return records, names
