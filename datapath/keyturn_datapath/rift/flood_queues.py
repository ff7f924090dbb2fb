"""What waits to be sent to one three-way neighbor (RFC 9692, 6.3.3.1.1), and its pacing."""

from collections import OrderedDict, deque
from math import inf

from keyturn_datapath.rift.adjacency import Identity, Peer
from keyturn_datapath.rift.clock import Now
from keyturn_datapath.rift.codec import encode
from keyturn_datapath.rift.database import Database
from keyturn_datapath.rift.link import Link
from keyturn_datapath.rift.packets import (
    Packet,
    PacketContent,
    TieHeaderWithLifetime,
    TieId,
    Tire,
)
from keyturn_datapath.rift.scopes import side_of

#: As many as fit an MTU of 1280 under the longest fingerprint.
HEADERS_PER_PACKET = 17
RETRANSMIT_AFTER = 1.0
#: TIEs that may await their first acknowledgement: fewer than a default socket buffer holds.
WINDOW = 48
_TIDE_BURST = 24
_TIDE_PAUSE = 0.02


class FloodQueues:
    def __init__(self, link: Link, peer: Peer, me: Identity) -> None:
        self.link = link
        self.peer = peer
        self.side = side_of(peer.level, me)
        self.tides: deque[bytes] = deque()
        self.described_at = -inf
        #: Flood-reduced TIEs that the neighbor has asked for once already.
        self.asked_once: set[TieId] = set()
        self._me = me
        self._waiting: OrderedDict[TieId, None] = OrderedDict()
        self._in_flight: OrderedDict[TieId, float] = OrderedDict()
        # Apart from the window, so that TIEs which the neighbor refuses cannot hold up the rest.
        self._overdue: OrderedDict[TieId, None] = OrderedDict()
        self._headers: dict[TieId, TieHeaderWithLifetime] = {}
        self._retry_at = self._tide_at = -inf

    def transmit(self, tie_id: TieId) -> None:
        if tie_id not in self._in_flight and tie_id not in self._overdue:
            self._waiting[tie_id] = None

    def settle(self, tie_id: TieId) -> None:
        """Stop sending a TIE: the neighbor has it, or there is a newer one."""
        self._waiting.pop(tie_id, None)
        self._in_flight.pop(tie_id, None)
        self._overdue.pop(tie_id, None)
        self.asked_once.discard(tie_id)

    def acknowledge(self, summary: TieHeaderWithLifetime) -> None:
        self.settle(summary.header.tieid)
        self._headers[summary.header.tieid] = summary

    def request(self, summary: TieHeaderWithLifetime) -> None:
        self.acknowledge(TieHeaderWithLifetime(summary.header, 0))

    def send(self, database: Database, now: Now) -> float:
        """Send what is due, and return when to be called again."""
        clock, in_flight, overdue = now.monotonic, self._in_flight, self._overdue
        self._send_tires(now)
        while in_flight and next(iter(in_flight.values())) <= clock:
            overdue[in_flight.popitem(last=False)[0]] = None
        while self._waiting and len(in_flight) < WINDOW:
            tie_id = self._waiting.popitem(last=False)[0]
            if self._send_tie(tie_id, database, now):
                in_flight[tie_id] = clock + RETRANSMIT_AFTER
        if overdue and clock >= self._retry_at:
            self._retry_at = clock + RETRANSMIT_AFTER
            for _ in range(min(WINDOW, len(overdue))):
                tie_id = overdue.popitem(last=False)[0]
                if self._send_tie(tie_id, database, now):
                    overdue[tie_id] = None
        if self.tides and clock >= self._tide_at:
            self._tide_at = clock + _TIDE_PAUSE
            for _ in range(min(_TIDE_BURST, len(self.tides))):
                self.link.flood("TIDE", self.tides.popleft(), now)
        return min(
            next(iter(in_flight.values()), inf),
            self._retry_at if overdue else inf,
            self._tide_at if self.tides else inf,
        )

    def _send_tires(self, now: Now) -> None:
        headers = tuple(self._headers.values())
        self._headers.clear()
        for start in range(0, len(headers), HEADERS_PER_PACKET):
            content = PacketContent(tire=Tire(headers[start : start + HEADERS_PER_PACKET]))
            self.link.flood("TIRE", encode(Packet(self._me.header, content)), now)

    def _send_tie(self, tie_id: TieId, database: Database, now: Now) -> bool:
        """Returns whether the TIE still exists."""
        entry = database.get(tie_id)
        if entry is None or not (lifetime := entry.lifetime(now.monotonic)):
            return False
        outer = self.link.flood("TIE", entry.body, now, lifetime, entry.tie.header)
        tally = entry.origin.tally
        if outer and tie_id.originator == self._me.system_id and tally is not outer.tally:
            tally.sent += 1
            tally.last_sent = now.wall
        return True
