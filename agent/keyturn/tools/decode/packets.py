"""Picks RIFT's datagrams out of a capture, and takes each apart as far as it can."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from keyturn.tools.decode.datagrams import Datagram
from keyturn.tools.decode.verdicts import Result, Verdict, Verifier
from keyturn_datapath.rift import envelope
from keyturn_datapath.rift.codec import DecodeError, decode
from keyturn_datapath.rift.config import Transport
from keyturn_datapath.rift.envelope import Envelope, EnvelopeError
from keyturn_datapath.rift.packets import Packet

_MAGIC = envelope.MAGIC.to_bytes(2)
_WORST_FIRST = (
    Result.MALFORMED,
    Result.WRONG_FINGERPRINT,
    Result.UNKNOWN_KEY,
    Result.NOT_CHECKED,
    Result.UNSIGNED,
    Result.VERIFIED,
)


@dataclass(slots=True)
class Decoded:
    datagram: Datagram
    envelope: Envelope | None = None
    packet: Packet | None = None
    outer: Verdict | None = None
    origin: Verdict | None = None
    #: What is wrong with the packet itself, whatever the keys.
    fault: Verdict | None = None

    @property
    def result(self) -> Result:
        """The worst of the verdicts. As on a node, a failed fingerprint hides what it covers."""
        verdicts = [v.result for v in (self.outer, self.origin) if v]
        if self.fault and not {Result.WRONG_FINGERPRINT, Result.UNKNOWN_KEY} & {*verdicts}:
            return self.fault.result
        return min(verdicts, key=_WORST_FIRST.index)

    @property
    def failed(self) -> bool:
        return self.result in _WORST_FIRST[:3]


def decode_all(
    datagrams: Iterable[Datagram], verifier: Verifier, ports: Iterable[int] = ()
) -> Iterator[Decoded]:
    """A datagram is RIFT's if it has the magic number, or goes to a port that is RIFT's."""
    standard = Transport()
    named = {standard.lie_rx_port, standard.flood_port, *ports}
    seen: set[tuple[str, int]] = set()
    for datagram in datagrams:
        target = (datagram.destination, datagram.destination_port)
        if datagram.data.startswith(_MAGIC) or target in seen or target[1] in named:
            decoded = _decode(datagram, verifier)
            if decoded.packet:
                seen.add(target)
            yield decoded


def _decode(datagram: Datagram, verifier: Verifier) -> Decoded:
    decoded, data = Decoded(datagram), datagram.data
    if len(data) < datagram.size:
        text = f"the capture holds only {len(data)} of its {datagram.size} octets"
        decoded.fault = Verdict(Result.NOT_CHECKED, text)
        return decoded
    try:
        outer = decoded.envelope = envelope.parse_outer(data)
        covered = data[envelope.OUTER_HEAD.size + len(outer.outer_fingerprint) :]
        decoded.outer = verifier.check(
            outer.outer_key_id, outer.outer_fingerprint, covered, datagram.time
        )
        whole = decoded.envelope = envelope.parse(data)
        if whole.origin_key_id is not None:
            decoded.origin = _check_origin(whole, whole.origin_key_id, verifier, datagram.time)
        decoded.packet = decode(whole.payload)
    except (EnvelopeError, DecodeError) as error:
        decoded.fault = Verdict(Result.MALFORMED, str(error))
        return decoded
    if decoded.packet.content.tie is None and decoded.origin:
        decoded.fault = Verdict(Result.MALFORMED, "only a TIE may have an origin security envelope")
    elif decoded.packet.content.tie and not decoded.origin:
        decoded.fault = Verdict(Result.MALFORMED, "the TIE has no origin security envelope")
    return decoded


def _check_origin(whole: Envelope, key_id: int, verifier: Verifier, time: float | None) -> Verdict:
    if key_id and not whole.origin_fingerprint:
        return Verdict(Result.MALFORMED, f"key id {key_id} and yet no fingerprint")
    return verifier.check(key_id, whole.origin_fingerprint, whole.payload, time)
