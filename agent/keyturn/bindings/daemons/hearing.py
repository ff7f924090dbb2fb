"""What the packets on one link have shown. Nothing here does I/O or reads a clock."""

from collections import Counter
from dataclasses import dataclass

from keyturn.bindings.daemons.packets import Packet
from keyturn.platforms.timetable import Timetable
from keyturn_datapath.keychain import Key

VERIFIED, REPLAYED = "verified", "replayed"
UNSIGNED, NOT_ACCEPTED, WRONG_DIGEST = FAULTS = ("unsigned", "key-not-accepted", "wrong-digest")
_MOST_SENDERS = 1024
#: After this silence, a lower sequence number is a restart and not a replay.
_RESTART = 4.0


@dataclass(frozen=True, slots=True)
class Heard:
    address: str
    key_id: int
    time: float
    sequence: int


class Hearing:
    """Only a packet that verifies says anything of a sender, so a forgery moves no rollover."""

    def __init__(self) -> None:
        self.senders: dict[str, Heard] = {}
        self.counts: Counter[str] = Counter()
        self.fault: tuple[float, str] | None = None
        """When a packet last failed, and a sentence on why."""
        self.own_name: str | None = None
        self.own_key: tuple[float, int | None] | None = None
        """When the daemon last sent a packet, and with which of the keys, if any."""

    def take_own(self, packet: Packet, table: Timetable, now: float) -> None:
        key = _signer(packet, table)
        self.own_name, self.own_key = packet.sender, (now, key.id if key else None)

    def take(self, packet: Packet, table: Timetable, now: float) -> None:
        key = _signer(packet, table)
        if key is None or now not in key.accept:
            verdict, text = _fault(packet, table, key)
            self.counts[verdict] += 1
            self.fault = now, f"Packets from {packet.address} {text}."
            return
        known = self.senders.get(packet.sender)
        is_older = known is not None and packet.sequence < known.sequence
        if known and is_older and key.id != known.key_id and now - known.time < _RESTART:
            self.counts[REPLAYED] += 1
            return
        self.counts[VERIFIED] += 1
        if known is None and len(self.senders) >= _MOST_SENDERS:
            del self.senders[min(self.senders, key=lambda name: self.senders[name].time)]
        self.senders[packet.sender] = Heard(packet.address, key.id, now, packet.sequence)


def _signer(packet: Packet, table: Timetable) -> Key | None:
    """Of several that sign one packet, as in Babel, the one that is sent here counts."""
    keys = (key for key in (table.send, *table.keys) if packet.key_id in (None, key.id))
    return next((key for key in keys if packet.digests and packet.is_signed_by(key)), None)


def _fault(packet: Packet, table: Timetable, key: Key | None) -> tuple[str, str]:
    if not packet.digests:
        return UNSIGNED, "are unsigned"
    if key is not None:
        return NOT_ACCEPTED, f"are signed with key {key.id}, which is not accepted at this time"
    if packet.key_id is None:
        return WRONG_DIGEST, "are signed with none of the chain's secrets"
    if all(each.id != packet.key_id for each in table.keys):
        return NOT_ACCEPTED, f"are signed with key {packet.key_id}, which the chain lacks"
    return WRONG_DIGEST, f"name key {packet.key_id}, but have another secret or algorithm"
