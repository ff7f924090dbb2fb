"""Decoded packets as lines of text and as JSON."""

from collections import Counter
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from typing import Any

from keyturn.tools.decode.packets import Decoded
from keyturn.tools.decode.verdicts import Result, Verdict
from keyturn_common.text import printable
from keyturn_datapath.rift.packets import Packet, TieId
from keyturn_datapath.rift.prefix import Prefix


def _time(instant: float | None) -> str | None:
    try:
        return None if instant is None else f"{datetime.fromtimestamp(instant, UTC):%FT%T.%f}Z"
    except (OverflowError, OSError, ValueError):
        return None


def _endpoint(address: str, port: int) -> str:
    return f"[{address}]:{port}" if ":" in address else f"{address}:{port}"


def _plain(value: Any) -> Any:
    """Return a packet, or part of one, with the RFC's field names and JSON's types."""
    if isinstance(value, Prefix | TieId):
        return str(value)
    if hasattr(value, "_asdict"):
        return {name: _plain(each) for name, each in value._asdict().items() if each is not None}
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, tuple):
        return [_plain(each) for each in value]
    return value.hex() if isinstance(value, bytes) else value


def _verdict(verdict: Verdict | None, key_id: int | None) -> dict[str, object] | None:
    return verdict and {
        "key-id": key_id,
        "result": verdict.result,
        "key-chain": verdict.key_chain,
        "text": verdict.text,
    }


def as_json(decoded: Decoded) -> dict[str, object]:
    datagram, envelope, packet = decoded.datagram, decoded.envelope, decoded.packet
    return {
        "frame": datagram.frame,
        "time": _time(datagram.time),
        "source": datagram.source,
        "source-port": datagram.source_port,
        "destination": datagram.destination,
        "destination-port": datagram.destination_port,
        "ttl": datagram.ttl,
        "bytes": datagram.size,
        "type": packet and packet.content.kind,
        "packet-nr": envelope and envelope.packet_nr,
        "nonce-local": envelope and envelope.nonce_local,
        "nonce-remote": envelope and envelope.nonce_remote,
        "remaining-lifetime": envelope and envelope.remaining_lifetime,
        "result": decoded.result,
        "outer": envelope and _verdict(decoded.outer, envelope.outer_key_id),
        "origin": envelope and _verdict(decoded.origin, envelope.origin_key_id),
        "fault": decoded.fault and decoded.fault.text,
        "packet": _plain(packet),
    }


def _gist(packet: Packet) -> str:
    content = packet.content
    if content.tie:
        return f"TIE {content.tie.header.tieid} seq={content.tie.header.seq_nr}"
    gist = f"{content.kind} sender={packet.header.sender}"
    if listing := content.tide or content.tire:
        return f"{gist} headers={len(listing.headers)}"
    return f"{gist} level={'none' if packet.header.level is None else packet.header.level}"


def as_line(decoded: Decoded) -> str:
    datagram, envelope = decoded.datagram, decoded.envelope
    words = [
        f"{datagram.frame} {_time(datagram.time) or '-'}",
        f"{_endpoint(datagram.source, datagram.source_port)} >",
        f"{_endpoint(datagram.destination, datagram.destination_port)} ttl={datagram.ttl}",
        _gist(decoded.packet) if decoded.packet else f"bytes={datagram.size}",
    ]
    if envelope:
        words.append(f"nr={envelope.packet_nr}")
        words.append(f"nonces={envelope.nonce_local}/{envelope.nonce_remote}")
        if envelope.remaining_lifetime is not None:
            words.append(f"lifetime={envelope.remaining_lifetime}")
    for name, verdict in (("outer", decoded.outer), ("origin", decoded.origin)):
        if verdict:
            words.append(f"| {name}: {verdict.text}")
    if decoded.fault:
        words.append(f"| {decoded.fault.result}: {decoded.fault.text}")
    return printable(" ".join(words))


def content_lines(packet: Packet) -> Iterator[str]:
    return _outline(_plain(packet), "    ")


def _outline(members: Mapping[str, Any], indent: str) -> Iterator[str]:
    for name, value in members.items():
        nested = isinstance(value, list) and value and isinstance(value[0], dict)
        for item in value if nested else [value]:
            if isinstance(item, dict):
                yield f"{indent}{name}:"
                yield from _outline(item, indent + "  ")
            else:
                yield f"{indent}{name}: {printable(item)}"


def summary(results: Counter[Result], frames: int) -> str:
    counts = ", ".join(f"{results[result]} {result}" for result in Result if results[result])
    return f"{results.total()} RIFT packets in {frames} frames{counts and ': '}{counts}"
