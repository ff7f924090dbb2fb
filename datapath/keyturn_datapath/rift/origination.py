"""This node's own TIEs: splitting, signing, refreshing and purging them."""

from collections.abc import Callable, Mapping
from itertools import takewhile
from math import inf
from random import Random
from typing import Any, Generic, TypeVar

from keyturn_datapath.rift import schema
from keyturn_datapath.rift.channel import Shared
from keyturn_datapath.rift.codec import encode
from keyturn_datapath.rift.database import Database, Entry, is_later, next_sequence
from keyturn_datapath.rift.envelope import seal_origin
from keyturn_datapath.rift.packets import (
    ELEMENT_OF_TYPE,
    Direction,
    KeyValueElement,
    NodeElement,
    NodeNeighbor,
    Packet,
    PacketContent,
    PrefixAttributes,
    PrefixElement,
    Tie,
    TieElement,
    TieHeader,
    TieId,
    TieType,
)
from keyturn_datapath.rift.prefix import Prefix

LIFETIME = 604_800
PURGE_LIFETIME = 300

#: Bytes for a TIE's element. A TIE is forwarded whole over links that its originator never sees,
#: so it is made to fit IPv6's least MTU, 1280, under two envelopes with the longest fingerprints.
_ELEMENT_ROOM = 980

_K = TypeVar("_K")
_V = TypeVar("_V")


class Packer(Generic[_K, _V]):
    """Spreads items over numbered TIEs. An item stays in its TIE, so that a change to one never
    withdraws another, however the TIEs are reordered on their way."""

    def __init__(self, size: Callable[[_K, _V], int]) -> None:
        self._size = size
        self._parts: list[dict[_K, _V]] = []

    def keep(self, number: int, part: Mapping[_K, _V]) -> None:
        """Take note of where some items are already."""
        self._parts += ({} for _ in range(number - len(self._parts)))
        self._parts[number - 1] = dict(part)

    def pack(self, items: Mapping[_K, _V], room: int) -> dict[int, dict[_K, _V]]:
        """The parts that are not empty, by TIE number."""
        waiting = dict(items)
        parts, used = [], []
        for old in self._parts:
            part: dict[_K, _V] = {}
            total = 0
            for key in old:
                if key in waiting and total + (size := self._size(key, waiting[key])) <= room:
                    part[key], total = waiting.pop(key), total + size
            parts.append(part)
            used.append(total)
        index = 0
        for key, value in waiting.items():
            size = self._size(key, value)
            while index < len(parts) and used[index] + size > room:
                index += 1
            if index == len(parts):
                parts.append({})
                used.append(0)
            parts[index][key] = value
            used[index] += size
        self._parts = parts
        return {number: part for number, part in enumerate(parts, 1) if part}


_PREFIX_SIZE = {
    version: len(schema.PREFIX.write(Prefix(version, 0, 0)))
    + len(schema.PREFIX_ATTRIBUTES.write(PrefixAttributes(1, ())))
    for version in (4, 6)
}


def _prefix_size(prefix: Prefix, metric: int) -> int:
    return _PREFIX_SIZE[prefix.version]


def _neighbor_size(system_id: int, neighbor: NodeNeighbor) -> int:
    return 8 + len(schema.NODE_NEIGHBOR.write(neighbor))


def _element(tietype: int, content: Any) -> TieElement:
    name = ELEMENT_OF_TYPE.get(tietype)
    return TieElement(**{name: content}) if name else TieElement()


class Originator:
    """Told what to advertise, `originate` brings the database up to date with it."""

    def __init__(self, shared: Shared, database: Database, random: Random) -> None:
        self._shared, self._database, self._random = shared, database, random
        self._wanted: dict[TieId, TieElement] = {}
        self._sequences: dict[TieId, int] = {}
        #: Withdrawn TIEs, oldest first, with when no copy of each can be left anywhere.
        self._purged: dict[TieId, float] = {}
        self._stale: dict[TieId, None] = {}
        self._refresh_at = inf
        self._neighbors: Packer[int, NodeNeighbor] = Packer(_neighbor_size)
        self._prefixes: dict[tuple[int, int], tuple[Mapping[Prefix, int], Packer[Prefix, int]]] = {}

    def advertise_node(self, node: NodeElement) -> None:
        room = _ELEMENT_ROOM - len(schema.NODE_ELEMENT.write(node._replace(neighbors={})))
        parts = self._neighbors.pack(node.neighbors, room) or {1: {}}
        elements = {n: TieElement(node._replace(neighbors=part)) for n, part in parts.items()}
        for direction in Direction:
            self._want(direction, TieType.NODE, elements)

    def advertise_prefixes(
        self, direction: Direction, tietype: TieType, metrics: Mapping[Prefix, int]
    ) -> None:
        before, packer = self._prefixes.get((direction, tietype), ({}, Packer(_prefix_size)))
        if metrics is before or metrics == before:
            return
        self._prefixes[direction, tietype] = (metrics, packer)
        # RIFT-Python crashes on equal-cost offers of which only one has a set of tags, and itself
        # sends an empty set in every TIE but that of the default routes.
        tags = None if (direction, tietype) == (Direction.SOUTH, TieType.PREFIX) else ()
        attributes = {metric: PrefixAttributes(metric, tags) for metric in set(metrics.values())}
        elements = {
            number: _element(tietype, PrefixElement({p: attributes[m] for p, m in part.items()}))
            for number, part in packer.pack(metrics, _ELEMENT_ROOM).items()
        }
        self._want(direction, tietype, elements)

    def remember(self, tie: Tie) -> None:
        """Go on from a TIE of an earlier program's, so that nothing moves to another."""
        tie_id, content = tie.header.tieid, tie.content
        self._sequences[tie_id] = tie.header.seq_nr
        if isinstance(content, NodeElement) and content.neighbors:
            self._neighbors.keep(tie_id.tie_nr, content.neighbors)
        elif isinstance(content, PrefixElement) and content.prefixes:
            kind = tie_id.direction, tie_id.tietype
            _, packer = self._prefixes.setdefault(kind, ({}, Packer(_prefix_size)))
            packer.keep(tie_id.tie_nr, {p: it.metric for p, it in content.prefixes.items()})

    def supersede(self, header: TieHeader) -> None:
        """Outbid a copy of our own TIE from before a restart, or purge it if we have none such."""
        tie_id, known = header.tieid, self._sequences.get(header.tieid)
        if known is None or is_later(header.seq_nr, known):
            self._sequences[tie_id] = header.seq_nr
            self._purged.pop(tie_id, None)
        elif tie_id in self._purged and self._database.get(tie_id) is None:
            return  # Our purge, which has aged out here a moment before it does there.
        self._stale[tie_id] = None

    def renew_all(self) -> None:
        """Sign everything again: the origin key or the level has changed, or a refresh is due."""
        self._forget([tie_id for tie_id in self._purged if self._database.get(tie_id) is None])
        self._stale.update(dict.fromkeys([*self._wanted, *self._sequences]))
        self._refresh_at = inf

    def originate(self, now: float) -> list[Entry]:
        """Store and return the TIEs that have a new version."""
        if now >= self._refresh_at:
            self.renew_all()
        if not self._stale:
            return []
        stale, self._stale = self._stale, {}
        identity, signer = self._shared.identity, self._shared.origin_keys.send
        if signer is None or identity.level is None:
            # Nothing may be sent. `renew_all` follows once there is a key and a level.
            self._database.remove([tie_id for tie_id in stale if self._database.get(tie_id)])
            return []
        entries = []
        for tie_id in stale:
            known = self._sequences.get(tie_id)
            sequence = self._random.randrange(1, 1 << 30) if known is None else next_sequence(known)
            self._sequences[tie_id] = sequence
            element = self._wanted.get(tie_id)
            lifetime = PURGE_LIFETIME if element is None else LIFETIME
            self._purged.pop(tie_id, None)
            if element is None:
                self._purged[tie_id] = now + 2 * PURGE_LIFETIME
            tie = Tie(TieHeader(tie_id, sequence), element or self._empty(tie_id, identity.level))
            payload = encode(Packet(identity.header, PacketContent(tie=tie)))
            body = seal_origin(payload, signer.id, signer.fingerprint)
            entries.append(Entry(tie, body, signer, now + lifetime))
            self._database.put(entries[-1])
        self._refresh_at = min(self._refresh_at, now + LIFETIME / 2)
        # A neighbor can name new TIEs as ours without end, and each is purged.
        self._forget(list(takewhile(lambda tie_id: self._purged[tie_id] <= now, self._purged)))
        return entries

    def _forget(self, purged: list[TieId]) -> None:
        for tie_id in purged:
            del self._purged[tie_id], self._sequences[tie_id]

    def _want(self, direction: Direction, tietype: TieType, parts: dict[int, TieElement]) -> None:
        for tie_id in list(self._wanted):
            if (tie_id.direction, tie_id.tietype) == (direction, tietype) and (
                tie_id.tie_nr not in parts
            ):
                del self._wanted[tie_id]
                self._stale[tie_id] = None
        for number, element in parts.items():
            tie_id = TieId(direction, self._shared.identity.system_id, tietype, number)
            if self._wanted.get(tie_id) != element:
                self._wanted[tie_id] = element
                self._stale[tie_id] = None

    @staticmethod
    def _empty(tie_id: TieId, level: int) -> TieElement:
        empty: dict[int, Any] = {
            TieType.NODE: NodeElement(level, {}),
            TieType.KEY_VALUE: KeyValueElement({}),
        }
        return _element(tie_id.tietype, empty.get(tie_id.tietype, PrefixElement({})))
