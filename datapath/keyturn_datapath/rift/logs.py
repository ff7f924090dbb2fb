"""The router's log lines: a word, then `name=value` fields. Text values are quoted as in JSON."""

import logging
from contextlib import suppress

from keyturn_common import logs
from keyturn_common.logs import Quoted
from keyturn_datapath.rift import envelope
from keyturn_datapath.rift.events import AdjacencyChanged, AuthenticationFailed, Event
from keyturn_datapath.rift.packets import TieHeader

log = logging.getLogger("keyturn.rift")

_ENVELOPE_FIELDS = (
    *("packet_nr", "outer_key_id", "nonce_local", "nonce_remote"),
    *("remaining_lifetime", "origin_key_id"),
)


def _line(level: int, word: str, node: int, interface: str | None, **fields: object) -> None:
    named = {"node": node, "interface": interface and Quoted(interface), **fields}
    logs.log_event(log, level, word, named)


def _about(peer: str, data: bytes) -> dict[str, object]:
    """What a packet's envelopes say, as far as they are whole."""
    fields: dict[str, object] = {"family": "ipv6" if ":" in peer else "ipv4", "peer": peer}
    parsed = None
    with suppress(envelope.EnvelopeError):
        parsed = envelope.parse_outer(data)
        parsed = envelope.parse(data)
    fields |= {name: parsed and getattr(parsed, name) for name in _ENVELOPE_FIELDS}
    return fields | {"bytes": len(data)}


def log_distrust(node: int, neighbor: int, begins: bool) -> None:
    if begins:
        cause = Quoted("its TIEs fail origin authentication, so no route leads through it")
        _line(logging.WARNING, "distrust", node, None, neighbor=neighbor, cause=cause)
    else:
        _line(logging.INFO, "distrust-ended", node, None, neighbor=neighbor)


def log_packet(
    way: str, node: int, interface: str, kind: str, peer: str, data: bytes, tie: TieHeader | None
) -> None:
    about_tie = {"tie": tie.tieid, "seq": tie.seq_nr} if tie else {}
    _line(logging.DEBUG, way, node, interface, type=kind, **_about(peer, data), **about_tie)


def log_refused(
    node: int, interface: str, source: str, data: bytes, counter: str, cause: str
) -> None:
    fields = {**_about(source, data), "counter": counter, "cause": Quoted(cause)}
    _line(logging.DEBUG, "refused", node, interface, **fields)


def log_muted(node: int, interface: str, seconds: float) -> None:
    _line(logging.DEBUG, "refusals-muted", node, interface, seconds=f"{seconds:.3f}")


def log_drop(
    node: int, interface: str, source: str, counter: str, suppressed: int, cause: str
) -> None:
    fields = {"source": source, "counter": counter, "suppressed": suppressed}
    _line(logging.WARNING, "dropped", node, interface, **fields, cause=Quoted(cause))


def log_event(node: int, event: Event) -> None:
    fields: dict[str, object]
    if isinstance(event, AdjacencyChanged):
        level, word = logging.INFO, "state"
        fields = {"from": event.old_state.value, "to": event.new_state.value}
        fields |= {"neighbor": event.neighbor_system_id, "reason": Quoted(event.reason)}
    elif isinstance(event, AuthenticationFailed):
        level, word = logging.ERROR, "authentication-error"
        fields = {"source": event.source, "key_id": event.key_id, "counter": event.counter}
        fields |= {"suppressed": event.suppressed, "cause": Quoted(event.cause)}
    else:
        level, word = logging.ERROR if event.new_key_id is None else logging.INFO, "send-key"
        chain = None if event.key_chain is None else Quoted(event.key_chain)
        fields = {"purpose": event.purpose.value, "key_chain": chain}
        fields |= {"from": event.old_key_id, "to": event.new_key_id}
    _line(level, word, node, event.interface, **fields)
