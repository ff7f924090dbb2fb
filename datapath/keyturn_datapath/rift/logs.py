"""The router's log lines: a word, then `name=value` fields. Text values are quoted as in JSON."""

import json
import logging
from dataclasses import dataclass
from typing import Generic, TypeVar

from keyturn_datapath.rift import envelope
from keyturn_datapath.rift.events import AdjacencyChanged, AuthenticationFailed, Event
from keyturn_datapath.rift.packets import Direction, TieHeader

log = logging.getLogger("keyturn.rift")

#: Seconds between two reports of one kind of fault on one link.
REPORT_INTERVAL = 5.0

_T = TypeVar("_T")


@dataclass(slots=True)
class Backlog(Generic[_T]):
    """Faults of one kind that wait to be reported: how many, and the latest."""

    latest: _T
    count: int = 0
    quiet_until: float = 0.0


def _line(level: int, word: str, node: int, interface: str | None, **fields: object) -> None:
    named = {"node": node, "interface": interface and json.dumps(interface), **fields}
    text = " ".join(f"{k.replace('_', '-')}={'none' if v is None else v}" for k, v in named.items())
    log.log(level, "%s %s", word, text)


def log_packet(
    way: str, node: int, interface: str, kind: str, peer: str, data: bytes, tie: TieHeader | None
) -> None:
    parsed = envelope.parse(data)
    about_tie: dict[str, object] = {}
    if tie is not None:
        direction, originator, tietype, number = tie.tieid
        side = "north" if direction == Direction.NORTH else "south"
        about_tie = {"tie": f"{side}/{originator}/{int(tietype)}/{number}", "seq": tie.seq_nr}
    _line(
        logging.DEBUG,
        way,
        node,
        interface,
        type=kind,
        family="ipv6" if ":" in peer else "ipv4",
        peer=peer,
        packet_nr=parsed.packet_nr,
        outer_key_id=parsed.outer_key_id,
        nonce_local=parsed.nonce_local,
        nonce_remote=parsed.nonce_remote,
        remaining_lifetime=parsed.remaining_lifetime,
        origin_key_id=parsed.origin_key_id,
        bytes=len(data),
        **about_tie,
    )


def log_drop(
    node: int, interface: str, source: str, counter: str, suppressed: int, cause: str
) -> None:
    fields = {"source": source, "counter": counter, "suppressed": suppressed}
    _line(logging.WARNING, "dropped", node, interface, **fields, cause=json.dumps(cause))


def log_event(node: int, event: Event) -> None:
    fields: dict[str, object]
    if isinstance(event, AdjacencyChanged):
        level, word = logging.INFO, "state"
        fields = {"from": event.old_state.value, "to": event.new_state.value}
        fields |= {"neighbor": event.neighbor_system_id, "reason": json.dumps(event.reason)}
    elif isinstance(event, AuthenticationFailed):
        level, word = logging.ERROR, "authentication-error"
        fields = {"source": event.source, "key_id": event.key_id, "counter": event.counter}
        fields |= {"suppressed": event.suppressed, "cause": json.dumps(event.cause)}
    else:
        level, word = logging.ERROR if event.new_key_id is None else logging.INFO, "send-key"
        chain = None if event.key_chain is None else json.dumps(event.key_chain)
        fields = {"purpose": event.purpose.value, "key_chain": chain}
        fields |= {"from": event.old_key_id, "to": event.new_key_id}
    if log.isEnabledFor(level):
        _line(level, word, node, event.interface, **fields)
