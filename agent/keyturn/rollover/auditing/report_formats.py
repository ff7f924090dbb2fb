"""The auditor's report as JSON, CSV or one HTML file. Names stay text in each."""

import csv
import io
import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, fields
from html import escape
from itertools import groupby

from keyturn.rollover.auditing.lives import Compliance, KeyLife, KeyReport, Unknown
from keyturn.rollover.errors import listed
from keyturn_common.spans import duration
from keyturn_common.text import printable
from keyturn_common.times import format_time

_TIMES = ("created", "first_sent", "last_sent", "removed", "start", "end")
_STYLE = """
body { max-width: 75rem; margin: 1.5rem auto; padding: 0 1rem; font: 15px/1.45 system-ui; }
table { width: 100%; border-collapse: collapse; font-size: .9rem; }
th, td { padding: .3rem .6rem .3rem 0; border-top: 1px solid #ccd; text-align: left; }
h2, td { overflow-wrap: anywhere; }
.track { position: relative; width: 30%; background: #f2f3f7; }
.track i { position: absolute; inset-block: 30%; min-width: 2px; background: currentcolor; }
.track i { print-color-adjust: exact; }
.compliant { color: #11703f; } .unknown { color: #8a5300; } .breach { color: #c0232c; }
.axis span:last-child { float: right; }
"""


def _time(time: float | None) -> str | None:
    return None if time is None else format_time(round(time, 3))


def _members(row: KeyLife | Unknown) -> dict[str, object]:
    return {name: _time(it) if name in _TIMES else it for name, it in asdict(row).items()}


def as_json(report: KeyReport) -> str:
    breaches = (
        {**_members(key), "over_since": _time((key.first_sent or 0) + report.max_age)}
        for key in report.breaches
    )
    members = {
        "verdict": report.verdict,
        "start": _time(report.start),
        "end": _time(report.end),
        "max_age": report.max_age,
        "nodes": report.nodes,
        "keys": list(map(_members, report.keys)),
        "breaches": list(breaches),
        "unknown": list(map(_members, report.unknown)),
    }
    return json.dumps(members, indent=2) + "\n"


def _cell(name: str, value: object) -> object:
    """A spreadsheet takes text for a formula, a number or a date unless a letter leads it."""
    value = " ".join(value) if isinstance(value, tuple) else value
    if not isinstance(value, str) or name in _TIMES:
        return value
    return printable(value) if value[:1].isalpha() else f"'{printable(value)}"


def as_csv(report: KeyReport) -> str:
    rows = list(map(_members, report.keys))
    rows += (
        {"verdict": Compliance.UNKNOWN, "nodes": each.node, **_members(each)}
        for each in report.unknown
    )
    names = [*(each.name for each in fields(KeyLife)), "start", "end", "why"]
    writer = csv.DictWriter(text := io.StringIO(), names, extrasaction="ignore")
    writer.writeheader()
    writer.writerows({name: _cell(name, value) for name, value in row.items()} for row in rows)
    # Without the mark, Excel reads UTF-8 as the system's code page.
    return ("" if text.getvalue().isascii() else "\ufeff") + text.getvalue()


def _text(value: object) -> str:
    return f"<bdi>{escape(printable(value))}</bdi>"


def _cells(values: Iterable[object]) -> str:
    return "".join(f"<td>{_text(value)}</td>" for value in values)


def _second(time: float | None) -> str:
    return "" if time is None else format_time(int(time))


def _track(report: KeyReport, *bars: tuple[float, float, Compliance]) -> str:
    def percent(time: float) -> float:
        return 100 * min(max((time - report.start) / (report.end - report.start), 0), 1)

    drawn = (
        f'<i class="{kind}" style="left:{percent(start):.2f}%;right:{100 - percent(end):.2f}%"></i>'
        for start, end, kind in bars
    )
    return f'<td class="track">{"".join(drawn)}</td>'


def _table(report: KeyReport, heads: Iterable[str], rows: Iterable[str]) -> str:
    ends = "".join(f"<span>{_second(time)[:10]}</span>" for time in (report.start, report.end))
    head = "".join(f"<th>{each}</th>" for each in heads)
    return f'<table><tr>{head}<th class="axis">{ends}</th></tr>{"".join(rows)}</table>'


def _key_row(report: KeyReport, key: KeyLife) -> str:
    start, end = key.first_sent or report.start, key.last_sent or report.end
    removal = key.reason and f"{key.reason}, by {key.removed_by or 'the node'}"
    cells = (
        f"{key.key_id} ({key.algorithm}, {key.check_value or 'check value hidden'})",
        f"{_second(key.created) or 'unknown'} {key.created_by or ''}",
        f"{_second(key.first_sent) or 'unknown'} to {_second(key.last_sent) or 'now'}",
        "unknown" if key.age is None else duration(key.age),
        f"{_second(key.removed)} {removal or ''}",
        len(key.nodes),
    )
    verdict = f'<td class="{key.verdict}">{key.verdict}</td>'
    return f"<tr>{_cells(cells)}{verdict}{_track(report, (start, end, key.verdict))}</tr>"


def _unknown_rows(report: KeyReport) -> Iterator[str]:
    alike: defaultdict[str, list[Unknown]] = defaultdict(list)
    for each in report.unknown:
        alike[each.why].append(each)
    for why, its in alike.items():
        end = max(each.end for each in its)
        cells = (listed(each.node for each in its), why, _second(end))
        track = _track(report, (report.start, end, Compliance.UNKNOWN))
        yield f"<tr>{_cells(cells)}{track}</tr>"


def as_html(report: KeyReport) -> str:
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8"><title>Routing keys</title>'
        """<meta http-equiv="content-security-policy" content="default-src 'none';"""
        """ style-src 'unsafe-inline'">"""
        f'<style>{_STYLE}</style><h1>Routing keys: <span class="{report.verdict}">'
        f"{report.verdict}</span></h1><p>From {_second(report.start)} to {_second(report.end)},"
        f" against a greatest age of {duration(report.max_age)}. Nodes that answered:"
        f" {len(report.nodes)} of {len(report.nodes) + len(report.silent)}. Keys:"
        f" {len(report.keys)}, of which {len(report.breaches)} were sent for too long.</p>"
    ]
    if report.unknown:
        parts += [
            "<h2>Not known</h2>",
            _table(report, ("Nodes", "Why", "Until"), _unknown_rows(report)),
        ]
    heads = ("Key", "Created", "Sent", "Age", "Removed", "Nodes", "Verdict")
    for chain, keys in groupby(report.keys, lambda key: key.chain):
        rows = (_key_row(report, key) for key in keys)
        parts += [f"<h2>Key chain {_text(chain)}</h2>", _table(report, heads, rows)]
    return "\n".join([*parts, "</html>\n"])


FORMATS: dict[str, Callable[[KeyReport], str]] = {"json": as_json, "csv": as_csv, "html": as_html}
