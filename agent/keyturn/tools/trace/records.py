"""The router's lines in a log, whether text or JSON, and whatever a journal put before them."""

import codecs
import io
import json
import re
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from keyturn.monitoring.logs import read_event
from keyturn.tools.files import opened
from keyturn_datapath.keychain import parse_time

_TEXT = re.compile(r"(\d{4}-\d\d-\d\dT[0-9:.]{8,18}Z) [A-Z]{4,8} (\S+) (.*)")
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
        wide = stream.peek(2).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = io.TextIOWrapper(stream, "utf-16" if wide else "utf-8-sig", errors="replace")
        while line := text.readline(_LONGEST_LINE):
            if "keyturn." in line:
                yield line.rstrip()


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
        event = read_event(message)
        if event is None or (event[0] in ("tx", "rx", "refused") and "bytes" not in event[1]):
            return None
        fields = {sys.intern(name): sys.intern(value) for name, value in event[1].items()}
        return parse_time(time), sys.intern(event[0]), fields
    except (ValueError, LookupError, TypeError, RecursionError):
        return None
