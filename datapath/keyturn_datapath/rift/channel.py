"""The authenticated packet path of one link: envelopes, nonces, numbers and counters."""

from dataclasses import dataclass, field
from logging import DEBUG
from math import inf
from typing import NamedTuple

from keyturn_datapath.rift import counters as c
from keyturn_datapath.rift.adjacency import HOLD_TIME, Identity
from keyturn_datapath.rift.authentication import Accepted, Rejected, verify
from keyturn_datapath.rift.clock import Now
from keyturn_datapath.rift.codec import DecodeError, decode
from keyturn_datapath.rift.config import KeySelection
from keyturn_datapath.rift.diagnosis import OUTER_FAILURES, why_rejected
from keyturn_datapath.rift.envelope import NO_LIFETIME, seal
from keyturn_datapath.rift.events import Event
from keyturn_datapath.rift.faults import Faults
from keyturn_datapath.rift.logs import log, log_event, log_packet
from keyturn_datapath.rift.nonces import Nonces, successor
from keyturn_datapath.rift.packets import Packet, TieHeader
from keyturn_datapath.rift.selection import KeysInForce, Signer, resolve

#: Sends nothing and accepts nothing: what a link has until its keys are selected.
NO_KEYS = KeysInForce(resolve(KeySelection(key_chain="")), None, 0.0)


class Datagram(NamedTuple):
    interface: str
    address: str
    port: int
    data: bytes


@dataclass(slots=True)
class Shared:
    """What all links of a node have in common, and where they leave their output."""

    identity: Identity
    origin_keys: KeysInForce = NO_KEYS
    #: What LIEs advertise.
    hold_time: int = HOLD_TIME
    datagrams: list[Datagram] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)

    def emit(self, event: Event) -> None:
        log_event(self.identity.system_id, event)
        self.events.append(event)


class Channel:
    def __init__(self, name: str, shared: Shared, nonces: Nonces) -> None:
        self.name = name
        self.keys = NO_KEYS
        self.nonces = nonces
        self.counters = c.Counters()
        self.faults = Faults(shared.identity.system_id, name, self.explain, shared.emit)
        self.origin_refused_at = -inf
        self._shared = shared
        self.sent_numbers: dict[tuple[int, str], int] = {}
        self.received_numbers: dict[tuple[int, str], int] = {}
        self._last_lie: tuple[bytes, Packet] | None = None

    def send(
        self,
        kind: str,
        body: bytes,
        addresses: list[str],
        port: int,
        reflected: int,
        now: Now,
        lifetime: int = NO_LIFETIME,
        tie: TieHeader | None = None,
    ) -> Signer | None:
        """Send one packet to addresses of one family. With no valid key, nothing is sent."""
        signer = self.keys.send
        if signer is None:
            return None
        stream = (6 if ":" in addresses[0] else 4, kind)
        number = self.sent_numbers[stream] = successor(self.sent_numbers.get(stream, 0))
        nonce = self.nonces.for_sending(now.monotonic)
        data = seal(body, signer.id, signer.fingerprint, number, nonce, reflected, lifetime)
        for address in addresses:
            self._shared.datagrams.append(Datagram(self.name, address, port, data))
            self.counters[c.SENT[stream]].add(len(data), now)
            signer.tally.sent += 1
            if log.isEnabledFor(DEBUG):
                node = self._shared.identity.system_id
                log_packet("tx", node, self.name, kind, address, data, tie)
        signer.tally.last_sent = now.wall
        return signer

    def receive(self, data: bytes, source: str, now: Now) -> Accepted | None:
        """Check and count a datagram, and return it if it passes."""
        try:
            verdict = verify(data, self.keys, self._shared.origin_keys, self.nonces, self._decode)
        except DecodeError as error:
            self.drop(c.DECODE_ERRORS, str(error), data, source, now)
            return None
        if isinstance(verdict, Accepted):
            self._count(verdict, data, source, now)
            return verdict
        failure, key_id = verdict
        if failure not in OUTER_FAILURES:
            self.origin_refused_at = now.monotonic
        if key_id:
            keys = self.keys if failure in OUTER_FAILURES else self._shared.origin_keys
            keys.count_rejected(key_id)
        self.drop(failure, verdict, data, source, now)
        return None

    def drop(self, counter: str, cause: Rejected | str, data: bytes, source: str, now: Now) -> None:
        """Count and report a packet that goes no further."""
        self.counters[counter].add(len(data), now)
        self.faults.note(counter, cause, data, source, now)

    def explain(self, cause: Rejected | str, now: Now) -> str:
        if isinstance(cause, str):
            return cause
        keys = self.keys if cause.failure in OUTER_FAILURES else self._shared.origin_keys
        return why_rejected(cause, keys, now.wall)

    def forget_numbers(self) -> None:
        """A new neighbor's first packets are not out of order."""
        self.received_numbers.clear()

    def _decode(self, payload: bytes) -> Packet:
        # A neighbor at rest sends the same LIE every second.
        if self._last_lie is not None and self._last_lie[0] == payload:
            return self._last_lie[1]
        packet = decode(payload)
        if packet.content.lie is not None:
            self._last_lie = (payload, packet)
        return packet

    def _count(self, accepted: Accepted, data: bytes, source: str, now: Now) -> None:
        counters, size, content = self.counters, len(data), accepted.packet.content
        outer, origin = accepted.outer, accepted.origin
        counters[c.OUTER_SIGNED if accepted.outer_signed else c.OUTER_EMPTY].add(size, now)
        outer.tally.accepted += 1
        outer.tally.last_accepted = now.wall
        if origin is not None:
            counters[c.ORIGIN_SIGNED if origin.id else c.ORIGIN_EMPTY].add(size, now)
            if origin.tally is not outer.tally:
                origin.tally.accepted += 1
                origin.tally.last_accepted = now.wall

        stream = (6 if ":" in source else 4, content.kind)
        counters[c.RECEIVED[stream]].add(size, now)
        number, previous = accepted.packet_nr, self.received_numbers.get(stream)
        if number and previous and number != successor(previous):
            counters[c.MISORDERED[stream]].add(size, now)
        self.received_numbers[stream] = number
        if log.isEnabledFor(DEBUG):
            tie = content.tie.header if content.tie else None
            node = self._shared.identity.system_id
            log_packet("rx", node, self.name, content.kind, source, data, tie)
