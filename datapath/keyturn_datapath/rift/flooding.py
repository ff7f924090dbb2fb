"""Keeping the database in step with the neighbors' (RFC 9692, 6.3.3)."""

from itertools import pairwise
from math import inf

from keyturn_datapath.rift import counters, scopes
from keyturn_datapath.rift.adjacency import Peer
from keyturn_datapath.rift.authentication import Accepted, Rejected, verify_origin
from keyturn_datapath.rift.channel import Shared
from keyturn_datapath.rift.clock import Now
from keyturn_datapath.rift.codec import encode
from keyturn_datapath.rift.database import Database, Entry
from keyturn_datapath.rift.distrust import Distrust
from keyturn_datapath.rift.flood_queues import HEADERS_PER_PACKET, FloodQueues
from keyturn_datapath.rift.link import Link
from keyturn_datapath.rift.origination import Originator
from keyturn_datapath.rift.packets import (
    ELEMENT_OF_TYPE,
    Direction,
    Packet,
    PacketContent,
    Tide,
    Tie,
    TieElement,
    TieHeader,
    TieHeaderWithLifetime,
    TieId,
    TieType,
    Tire,
)
from keyturn_datapath.rift.scopes import Side
from keyturn_datapath.rift.selection import Signer

FIRST_TIE_ID = TieId(Direction.SOUTH, 0, TieType.NODE, 0)
LAST_TIE_ID = TieId(Direction.NORTH, 2**64 - 1, max(TieType) + 1, 2**32 - 1)

#: Seconds between TIDEs while the database is changing, and once it has been still for that long.
TIDE_INTERVAL, RESTING_TIDE_INTERVAL = 2.0, 10.0
#: For how long encoded TIDEs are sent again. Lifetimes within 400 s of the truth count as equal.
_TIDE_SHELF_LIFE = 60.0


class Unusable(Exception):
    """An authentic packet that cannot be acted on."""

    def __init__(self, cause: str, counter: str = counters.DECODE_ERRORS) -> None:
        super().__init__(cause)
        self.counter = counter


def _is_legal(tie_id: TieId) -> bool:
    direction, originator, tietype, _ = tie_id
    return 1 <= direction <= 2 and originator != 0 and tietype >= TieType.NODE


class Flooder:
    def __init__(self, shared: Shared, database: Database, originator: Originator) -> None:
        self.queues: dict[str, FloodQueues] = {}
        self.distrust = Distrust()
        self._shared, self._database, self._originator = shared, database, originator
        #: The neighbors that have something to be sent, and when.
        self._due: dict[FloodQueues, float] = {}
        self._tides: dict[Side, tuple[int, float, list[bytes]]] = {}
        self._southern: tuple[int, set[int]] = (-1, set())
        self._seen_version = -1
        self._restless_until = -inf

    def attach(self, link: Link, peer: Peer, now: float) -> None:
        self.queues[link.name] = queues = FloodQueues(link, peer, self._shared.identity)
        self._describe(queues, now)

    def detach(self, link: Link) -> None:
        self._due.pop(self.queues.pop(link.name), None)

    def flood(self, entry: Entry, source: int | None = None) -> None:
        """Pass on a new version of a TIE. `source` is the neighbor that it came from."""
        tie_id, me = entry.id, self._shared.identity
        for queues in self.queues.values():
            peer = queues.peer.system_id
            queues.settle(tie_id)
            if peer in (source, tie_id.originator) or (entry.reduced and queues.side is Side.NORTH):
                continue
            if scopes.floods(entry.tie, queues.side, queues.peer, me):
                queues.transmit(tie_id)
                self._due[queues] = -inf

    def tick(self, now: float) -> None:
        self._database.age(now)
        if self._seen_version != self._database.version:
            self._seen_version = self._database.version
            self.resynchronize(now)
        interval = TIDE_INTERVAL if now < self._restless_until else RESTING_TIDE_INTERVAL
        for queues in self.queues.values():
            # Ticks come a little early or late.
            if now - queues.described_at > interval - 0.5 and not queues.tides:
                self._describe(queues, now)

    def resynchronize(self, now: float) -> None:
        self._restless_until = now + RESTING_TIDE_INTERVAL

    def send(self, now: Now) -> float:
        """Send what is due, and return when to be called again."""
        for queues in [queues for queues, when in self._due.items() if when <= now.monotonic]:
            if (when := queues.send(self._database, now)) < inf:
                self._due[queues] = when
            else:
                del self._due[queues]
        return min(self._due.values(), default=inf)

    def evict_unaccepted(self) -> None:
        """Remove other nodes' TIEs that the origin keys now in force would not let in."""
        keys, me = self._shared.origin_keys, self._shared.identity.system_id
        self._database.remove(
            [
                entry.id
                for entry in self._database
                if entry.id.originator != me
                and not entry.origin.signs_like(keys.accepted(entry.origin.id))
                and isinstance(verify_origin(entry.body, keys), Rejected)
            ]
        )

    def receive(self, link: Link, accepted: Accepted, now: float) -> None:
        """Act on a TIE, TIDE or TIRE, or raise `Unusable`."""
        queues = self.queues.get(link.name)
        if queues is None:
            return  # Often, and harmlessly, it has overtaken the LIE that makes the link three-way.
        header, (_, tide, tire, tie) = accepted.packet
        self._due[queues] = -inf
        if header.level is None:
            raise Unusable("a packet other than a LIE has no level")
        if tie is not None and accepted.origin is not None:
            self._take_tie(queues, tie, accepted, accepted.origin, now)
        elif header.sender != queues.peer.system_id:
            raise Unusable(f"node {header.sender} is not the neighbor", counters.UNEXPECTED)
        elif tide is not None:
            self._take_tide(queues, tide, now)
        elif tire is not None:
            self._take_tire(queues, tire, now)

    def _take_tie(
        self, queues: FloodQueues, tie: Tie, accepted: Accepted, origin: Signer, now: float
    ) -> None:
        tie_id, sequence, lifetime = (
            tie.header.tieid,
            tie.header.seq_nr,
            accepted.remaining_lifetime,
        )
        members = len(tie.element) - tie.element.count(None)
        known_type = tie_id.tietype in ELEMENT_OF_TYPE
        if not _is_legal(tie_id) or members > 1 or (known_type and tie.content is None):
            raise Unusable("a TIE has an illegal id, or an element that is not of its type")
        if not known_type:  # It is flooded as it came, and nothing reads it (RFC 9692, 6.3.3).
            tie = tie._replace(element=TieElement())
        held = self._database.get(tie_id)
        order = held.compare(sequence, lifetime, now) if held else -1
        if held and order > 0:
            if not self._offer(queues, held):
                queues.acknowledge(held.summary(now))
            return
        queues.acknowledge(TieHeaderWithLifetime(TieHeader(tie_id, sequence), lifetime))
        reduced = (
            tie_id.direction == Direction.NORTH
            and queues.side is Side.SOUTH
            and queues.peer.lie.you_are_flood_repeater is False
        )
        if held and order == 0:
            if held.reduced and not reduced:
                held.reduced = False
                self.flood(held, queues.peer.system_id)
        elif tie_id.originator == self._shared.identity.system_id:
            self._supersede(tie.header)
        elif not self._database.has_room(tie_id, len(accepted.body)):
            raise Unusable("the TIE database is at its size limit", counters.DATABASE_FULL)
        else:
            entry = Entry(tie, accepted.body, origin, now + lifetime, reduced)
            self._database.put(entry)
            if tie_id.tietype == TieType.NODE:
                self.distrust.take_node_tie(tie_id.originator)
            self.flood(entry, queues.peer.system_id)

    def _take_tide(self, queues: FloodQueues, tide: Tide, now: float) -> None:
        listed = [summary.header.tieid for summary in tide.headers]
        if any(b < a for a, b in pairwise([tide.start_range, *listed])):
            raise Unusable("the headers of a TIDE are not in order")
        find = self._database.get
        for tie_id in sorted(
            set(self._database.between(tide.start_range, tide.end_range)).difference(listed)
        ):
            if entry := find(tie_id):
                self._offer(queues, entry)
        for summary in tide.headers:
            self._reconcile(queues, find(summary.header.tieid), summary, now)

    def _take_tire(self, queues: FloodQueues, tire: Tire, now: float) -> None:
        for summary in sorted(tire.headers, key=lambda summary: summary.header[:2]):
            entry = self._database.get(summary.header.tieid)
            if entry is None:
                continue
            if summary.remaining_lifetime == 0:
                # A request. Comparing would mistake one for a short-lived purge for an ack.
                self._offer(queues, entry)
            else:
                self._reconcile(queues, entry, summary, now)

    def _reconcile(
        self, queues: FloodQueues, held: Entry | None, theirs: TieHeaderWithLifetime, now: float
    ) -> None:
        header, lifetime = theirs
        tie_id = header.tieid
        order = held.compare(header.seq_nr, lifetime, now) if held else -1
        if order == 0:
            queues.settle(tie_id)
        elif held and order > 0:
            self._offer(queues, held)
        elif not _is_legal(tie_id) or not lifetime:
            return
        elif tie_id.originator == self._shared.identity.system_id:
            self._supersede(header)
        elif scopes.requests(tie_id, queues.side, queues.peer.system_id):
            if self._database.has_room(tie_id, 0):
                queues.request(theirs)
                if (tie_id.originator, tie_id.tietype) == (queues.peer.system_id, TieType.NODE):
                    self.distrust.await_node_tie(tie_id.originator, now)
        elif tie_id.direction == Direction.NORTH and queues.side is Side.NORTH:
            queues.settle(tie_id)
            # A TIDE from the north lists the whole fabric. Only nodes south of us concern us.
            if held or tie_id.originator in self._southern_nodes():
                self._database.note_report(theirs, now)

    def _southern_nodes(self) -> set[int]:
        version, nodes = self._southern
        if version != self._database.content_version:
            nodes = {e.id.originator for e in self._database if e.id.direction == Direction.NORTH}
            self._southern = (self._database.content_version, nodes)
        return nodes

    def _supersede(self, header: TieHeader) -> None:
        if self._database.has_room(header.tieid, 0):
            self._originator.supersede(header)

    def _offer(self, queues: FloodQueues, entry: Entry) -> bool:
        """Send a TIE that the neighbor lacks. Returns whether it is in scope."""
        if not scopes.floods(entry.tie, queues.side, queues.peer, self._shared.identity):
            return False
        if entry.reduced and queues.side is Side.NORTH and entry.id not in queues.asked_once:
            queues.asked_once.add(entry.id)  # The flood repeaters get the first chance.
        else:
            queues.transmit(entry.id)
        return True

    def _describe(self, queues: FloodQueues, now: float) -> None:
        version, made_at, payloads = self._tides.get(queues.side, (-1, -inf, []))
        if version != self._database.version or now - made_at > _TIDE_SHELF_LIFE:
            payloads = self._encode_tides(queues.side, now)
            self._tides[queues.side] = (self._database.version, now, payloads)
        queues.tides.extend(payloads)
        queues.described_at = now
        self._due[queues] = -inf

    def _encode_tides(self, side: Side, now: float) -> list[bytes]:
        me = self._shared.identity
        described = (entry for entry in self._database if scopes.describes(entry.tie, side, me))
        by_id = {entry.id: entry.summary(now) for entry in described}
        if side is Side.SOUTH:
            by_id |= self._database.reports()
        summaries = tuple(by_id[tie_id] for tie_id in sorted(by_id))
        payloads, start, index = [], FIRST_TIE_ID, 0
        while True:
            headers = summaries[index : index + HEADERS_PER_PACKET]
            last = index + HEADERS_PER_PACKET >= len(summaries)
            end = LAST_TIE_ID if last else headers[-1].header.tieid
            content = PacketContent(tide=Tide(start, end, headers))
            payloads.append(encode(Packet(me.header, content)))
            if last:
                return payloads
            # Each TIDE starts on the header that the one before ended with, so no id lies between.
            start, index = end, index + HEADERS_PER_PACKET - 1
