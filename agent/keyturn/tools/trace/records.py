"""The router's lines in a log, whether text or JSON, and whatever a journal put before them."""

import json
import re
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from keyturn.tools.files import opened
from keyturn_common.files import decode_stream
from keyturn_datapath.keychain import parse_time

_TEXT = re.compile(r"(\d{4}-\d\d-\d\dT[0-9:.]{8,18}Z) [A-Z]{4,8} (\S+) (.*)")
_FIELD = re.compile(r'([a-z][a-z0-9-]*)=("(?:[^"\\]|\\.)*"|[^\s"]*)(?: |$)')
_EVENT = re.compile(r"([a-z][a-z-]*) (?=[a-z][a-z0-9-]*=)")
_LONGEST_LINE = 1 << 16

#: A node's system id, and one of its interfaces.
End = tuple[str, str]


@dataclass(slots=True, eq=False)
class Record:
    #: By the node's own clock.
    time: float
    word: str
    node: str
    interface: str
    fields: Mapping[str, str]

    @property
    def end(self) -> End:
        return self.node, self.interface

    def __getitem__(self, name: str) -> str:
        return self.fields.get(name, "none")


def read_records(file: Path) -> Iterator[Record]:
    """Lines that are not the router's are passed over, as is one that was cut short."""
    previous = None
    for time, word, fields in filter(None, map(_read_line, _lines(file))):
        if "node" in fields:
            node, interface = fields.pop("node"), fields.pop("interface", "none")
            previous = Record(time, word, node, interface, fields)
            yield previous
        elif word == "log-lines-dropped" and previous:
            span = {"seconds": f"{time - previous.time:.3f}"}
            yield Record(previous.time, word, previous.node, "none", fields | span)


def _lines(file: Path) -> Iterator[str]:
    with opened(file) as stream:
        rest = ""
        for piece in decode_stream(iter(partial(stream.read1, _LONGEST_LINE), b"")):
            *lines, rest = (rest[-_LONGEST_LINE:] + piece).split("\n")
            yield from (line.rstrip() for line in lines if "keyturn." in line)
        yield rest.rstrip()


def _read_line(line: str) -> tuple[float, str, dict[str, str]] | None:
    try:
        # Whichever form starts first: a message may quote a line of either, in a user's name say.
        match, brace = _TEXT.search(line), line.find('{"')
        if match and not 0 <= brace < match.start():
            time, logger, message = match.groups()
        else:
            entry = json.loads(line[brace:])
            time, logger, message = entry["time"], entry["logger"], entry["message"]
        if logger not in ("keyturn.rift", "keyturn.log"):
            return None
        event = _read_event(message)
        if event is None or (event[0] in ("tx", "rx", "refused") and "bytes" not in event[1]):
            return None
        fields = {sys.intern(name): sys.intern(value) for name, value in event[1].items()}
        return parse_time(time), sys.intern(event[0]), fields
    except (ValueError, LookupError, TypeError, RecursionError):
        return None


def _read_event(message: str) -> tuple[str, dict[str, str]] | None:
    """Read a word and its `name=value` pairs, or return None if the message has other text."""
    event = _EVENT.match(message)
    if event is None:
        return None
    fields, position = {}, event.end()
    while position < len(message):
        match = _FIELD.match(message, position)
        if match is None:
            return None
        try:
            fields[match[1]] = json.loads(match[2]) if match[2].startswith('"') else match[2]
        except ValueError:
            return None
        position = match.end()
    return event[1], fields
