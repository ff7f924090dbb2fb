"""Draws a trace as one HTML page that needs no script and no other file."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from importlib.resources import files

from keyturn.tools.trace.pairing import Delivery, Message
from keyturn.tools.trace.records import Record
from keyturn_common.text import printable
from keyturn_datapath.keychain import format_time

#: In pixels. Lanes narrow, down to a limit, so that all of them fit a screen.
_SCREEN, _NARROWEST_LANE, _WIDEST_LANE, _MARGIN, _LABEL_ROOM = 1100, 110, 300, 70, 640
#: Rows that the browser lays out together, and only once they are in view.
_BLOCK = 200
_FILTERS = {
    **{kind: kind for kind in ("LIE", "TIE", "TIDE", "TIRE")},
    "event": "events",
    **{outcome.value: outcome.value for outcome in Delivery},
}
_HEADS = "".join(
    f'<marker id="{name}" class="{name}" markerWidth="14" markerHeight="14" refX="{tip}" refY="7" '
    f'orient="auto" markerUnits="userSpaceOnUse"><path d="{path}"/></marker>'
    for name, tip, path in (
        ("arrived", 13, "M3 3L13 7L3 11z"),
        ("refused", 13, "M1 3L9 7L1 11zM11 0V14"),
        ("lost", 7, "M2 2L12 12M12 2L2 12"),
        ("unknown", 7, "M4 4H10V10H4z"),
    )
)


def _text(value: object) -> str:
    return escape(printable(value))


def tally(messages: Iterable[Message]) -> str:
    outcomes = Counter(message.outcome for message in messages)
    return ", ".join(f"{outcomes[outcome]} {outcome}" for outcome in Delivery)


class Chart:
    def __init__(self, names: Mapping[str, str], skews: Mapping[str, float]) -> None:
        """`names` has a title for each system id, from left to right."""
        self._names, self._skews = names, skews
        self._lane = min(max(_SCREEN // len(names), _NARROWEST_LANE), _WIDEST_LANE)
        self._x = {node: _MARGIN + self._lane * index for index, node in enumerate(names)}

    def page(self, messages: Sequence[Message], events: Sequence[Record]) -> Iterator[str]:
        rows: list[tuple[float, Record | Message]] = [
            (event.time - self._skews.get(event.node, 0.0), event) for event in events
        ]
        rows += [(message.time, message) for message in messages]
        rows.sort(key=lambda row: row[0])
        lanes = self._lane * (len(self._names) - 1) + 1
        yield (
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
            '<meta http-equiv="Content-Security-Policy" '
            "content=\"default-src 'none'; style-src 'unsafe-inline'\">"
            '<meta name="viewport" content="width=device-width"><title>keyturn trace</title>'
            f"<style>:root{{--lane:{self._lane}px;--margin:{_MARGIN}px;--lanes:{lanes}px;"
            f"--width:{_MARGIN + lanes + _LABEL_ROOM}px}}\n"
            f"{files(__package__).joinpath('chart.css').read_text()}"
        )
        yield "".join(
            f"#show-{name}:not(:checked)~main .{name}{{display:none}}" for name in _FILTERS
        )
        yield f'</style></head><body><svg width="0" height="0"><defs>{_HEADS}</defs></svg>'
        yield f"<h1>keyturn trace</h1><p>{format_time(rows[0][0])} to {format_time(rows[-1][0])}. "
        yield f"Packets: {tally(messages)}. Open a row for its details.</p>"
        for node, skew in self._skews.items():
            way = "ahead" if skew > 0 else "behind"
            yield f"<p>The clock of {self._name(node)} is {abs(skew):.3f} s {way}, "
            yield "which the chart corrects.</p>"
        for name, label in _FILTERS.items():
            yield f'<input type="checkbox" id="show-{name}" checked>'
            yield f'<label for="show-{name}" class="{name}">{label}</label>'
        yield "<main><header>"
        for node, name in self._names.items():
            yield f"<span><b>{_text(name)}</b><br>system id {_text(node)}</span>"
        yield "</header>\n"
        for start in range(0, len(rows), _BLOCK):
            yield "<section>"
            for time, row in rows[start : start + _BLOCK]:
                yield self._event(time, row) if isinstance(row, Record) else self._message(row)
            yield "</section>"
        yield "</main></body></html>\n"

    def _name(self, node: str) -> str:
        return _text(self._names[node])

    def _row(self, classes: str, time: float, drawing: str, details: Iterable[str]) -> str:
        clock = format_time(round(time, 3))[11:-1]
        return (
            f'<details class="{classes}"><summary><time>{(clock + ".")[:9]}{clock[9:]:0<3}</time>'
            f"<svg>{drawing}</svg></summary><p>{'<br>'.join(details)}</p></details>\n"
        )

    def _fields(self, verb: str, record: Record) -> str:
        fields = " ".join(f"{k}={v}" for k, v in record.fields.items() if v != "none")
        place = "" if record.interface == "none" else f" on {_text(record.interface)}"
        return f"<b>{verb} {self._name(record.node)}{place}:</b> {_text(fields)}"

    def _event(self, time: float, event: Record) -> str:
        x, label = self._x[event.node], _describe(event)
        drawing = f'<circle cx="{x}" cy="15" r="4"/><text x="{x + 10}" y="19">{_text(label)}</text>'
        return self._row("event", time, drawing, [self._fields(f"{_text(event.word)} at", event)])

    def _message(self, message: Message) -> str:
        sent, arrival, receiver = message.sent, message.arrival, message.receiver
        packet = sent or arrival
        assert packet is not None
        # Where the far end is not in the logs, the line is a stub.
        start = self._x[sent.node] if sent else self._x[packet.node] - _MARGIN + 10
        end = self._x[receiver[0]] if receiver else start
        if end == start:
            end += _MARGIN
        elif not arrival:
            end += self._lane // 4 * (-1 if end > start else 1)
        details = [self._fields("Sent by", sent) if sent else "The sender is not in these logs."]
        if arrival:
            details.append(self._fields(f"{message.outcome.title()} at", arrival))
        elif message.outcome is Delivery.LOST and receiver:
            details.append(f"It did not reach {self._name(receiver[0])}.")
        else:
            details.append("No log covers the far end at this time.")
        if message.delay is not None:
            details.append(f"It took {message.delay * 1000:.1f} ms.")
        drawing = (
            f'<line x1="{start}" x2="{end}" y1="22" y2="22"/>'
            f'<text x="{min(start, end) + 16}" y="14">{_text(_label(message, packet))}</text>'
        )
        kind = packet["type"] if packet["type"] in _FILTERS else "untyped"
        return self._row(f"{kind} {message.outcome}", message.time, drawing, details)


def _label(message: Message, packet: Record) -> str:
    words = [packet["type"] if packet["type"] != "none" else "packet"]
    if packet["packet-nr"] != "none":
        words.append(f"#{packet['packet-nr']} key {packet['outer-key-id']}")
    if packet["family"] == "ipv6":
        words.append("IPv6")
    if packet["tie"] != "none":
        words.append(packet["tie"])
    source = message.sent.interface if message.sent else packet["peer"]
    words.append(f"({source} to {message.receiver[1] if message.receiver else packet['peer']})")
    if message.copy:
        words.append("again")
    if message.arrival and message.outcome is Delivery.REFUSED:
        words.append(f"refused: {message.arrival['counter']}")
    elif message.outcome is Delivery.LOST:
        words.append("lost")
    return " ".join(words)


def _describe(event: Record) -> str:
    place = "" if event.interface == "none" else f"{event.interface}: "
    if event.word == "state":
        return f"{place}{event['to']} ({event['reason']})"
    if event.word == "send-key":
        return f"{place}{event['purpose']} key {event['from']} to {event['to']}"
    if event.word == "refusals-muted":
        return f"{place}too many refusals to log for {event['seconds']} s"
    if event.word == "log-lines-dropped":
        return f"{event['count']} lines are missing from the log"
    more = "" if event["suppressed"] in ("0", "none") else f", and {event['suppressed']} more"
    return f"{place}{event['counter']}{more}" if "counter" in event.fields else place + event.word
