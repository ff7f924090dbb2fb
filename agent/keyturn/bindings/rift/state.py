"""The router's state as `keyturn-rift` shows it, each piece read only when it is asked for."""

from decimal import Decimal
from functools import lru_cache
from math import ceil
from typing import Any

from keyturn.bindings.values import address, timestamp
from keyturn.engine.entries import Entries, KeptEntries
from keyturn.engine.paths import Key
from keyturn.engine.schema import Schema, SchemaNode
from keyturn.engine.tree import NOTHING, Node, build
from keyturn.engine.view import Cursor, StateProviders
from keyturn_datapath.rift.packets import Direction, TieType
from keyturn_datapath.rift.state import (
    CounterState,
    InterfaceState,
    NeighborState,
    SecurityState,
    TieState,
)
from keyturn_datapath.runtime import Router

Members = dict[str, Any]

_DIRECTIONS = {int(each): each.name.lower() for each in Direction}
_TIE_TYPES = {int(each): each.name.lower().replace("_", "-") for each in TieType}
_COUNTER32 = 1 << 32
_HIGHEST_RATE = 1e15
# What a list of unknown length counts as, which takes its reading off the event loop.
_MANY = 10_000


class RiftState:
    def __init__(self, schema: Schema, router: Router) -> None:
        self._router = router
        self._rift = rift = schema / "keyturn-rift:rift"
        self._link = rift / "interface"
        self._origin = rift / "origin-authentication"
        self._origin_chain = self._origin / "key-chain"
        self._chain = schema / "ietf-key-chain:key-chains/key-chain"
        self._traffic_counter = self._link / "statistics/counter"
        self._chain_link = self._chain / "keyturn-rift:interface"
        self._chain_origin = self._chain / "keyturn-rift:origin"

    def register(self, state: StateProviders) -> None:
        state.provide(self._rift, ["node-level"], self._level)
        state.provide(self._rift, ["security"], self._node_security)
        state.provide(self._rift, ["tie"], self._ties)
        adjacency = ("state", "down-reason", "flaps", "neighbor", "security")
        state.provide(self._link, adjacency, self._adjacency)
        state.provide(self._link, ["statistics"], self._statistics)
        state.provide(self._chain, ["keyturn-rift:interface"], self._interfaces_of_chain)
        state.provide(self._chain, ["keyturn-rift:origin"], self._origin_of_chain)

    def _level(self, cursor: Cursor) -> Members:
        return {"node-level": self._router.level()}

    def _node_security(self, cursor: Cursor) -> Members:
        security = self._router.origin_security()
        return {"security": security and _security(self._rift / "security", security)}

    def _ties(self, cursor: Cursor) -> Members:
        cursor.view.spend(_MANY)
        ties = sorted(self._router.ties(), key=lambda tie: tie.id)
        return {"tie": [_tie(tie) for tie in ties if tie.id.tietype in _TIE_TYPES]}

    def _adjacency(self, cursor: Cursor) -> Members:
        link = self._router.interface(_name(cursor))
        return _interface(self._link, link, cursor.view.now) if link else {}

    def _statistics(self, cursor: Cursor) -> Members:
        counters = self._router.statistics(_name(cursor))
        return {"statistics": {"counter": _counters(self._traffic_counter, counters)}}

    def _interfaces_of_chain(self, cursor: Cursor) -> Members | Node:
        names = self._router.interfaces_on_chain(_name(cursor))
        if not names:
            return NOTHING
        cursor.view.spend(len(names))
        now = cursor.view.now
        links = filter(None, map(self._router.interface, names))
        rows = [{"name": link.name, **_interface(self._chain_link, link, now)} for link in links]
        return {"keyturn-rift:interface": rows}

    def _origin_of_chain(self, cursor: Cursor) -> Members | Node:
        selection = cursor.view.tree.get(self._rift, NOTHING).get(self._origin, NOTHING)
        if selection.get(self._origin_chain) != _name(cursor):
            return NOTHING
        security = self._router.origin_security()
        if security is None or security.key_chain != _name(cursor):
            return NOTHING
        return {"keyturn-rift:origin": _security(self._chain_origin, security)}


def _name(cursor: Cursor) -> str:
    assert cursor.key is not None
    name: str = cursor.key[0]
    return name


def _rate(per_second: float | None) -> Decimal | None:
    return None if per_second is None else Decimal(f"{min(per_second, _HIGHEST_RATE):.2f}")


@lru_cache(maxsize=64)  # A client that polls finds them as they were until the next packet.
def _counters(schema: SchemaNode, counters: tuple[CounterState, ...]) -> Entries:
    entries: dict[Key, Node] = {(each.name,): _counter(schema, each) for each in counters}
    return KeptEntries(Entries.of(entries, ordered=True))


@lru_cache(maxsize=256)  # Most are zero.
def _counter(schema: SchemaNode, counter: CounterState) -> Node:
    members = {
        "name": counter.name,
        "packets": counter.packets,
        "bytes": counter.bytes,
        "packet-rate": _rate(counter.packet_rate),
        "byte-rate": _rate(counter.byte_rate),
        "last-change": timestamp(counter.last_change),
    }
    return build(schema, members)


def _security(schema: SchemaNode, security: SecurityState) -> Members:
    return {
        "key-chain": security.key_chain,
        "send-key-id": security.send_key_id,
        "accept-key-id": security.accept_key_ids,
        "send-key-source": security.send_key_source.value,
        "accept-key-source": security.accept_key_source.value,
        "counter": _counters(schema / "counter", security.counters),
    }


@lru_cache(maxsize=512)
def _neighbor(schema: SchemaNode, neighbor: NeighborState) -> Node:
    members = {
        "system-id": neighbor.system_id,
        "name": neighbor.name,
        "node-level": neighbor.level,
        "address": address(neighbor.address),
        "outer-key-id": neighbor.outer_key_id,
        "up-since": timestamp(neighbor.up_since),
    }
    return build(schema, members)


def _interface(schema: SchemaNode, link: InterfaceState, now: float) -> Members:
    nonces = {
        "last-received-lie": link.nonces.last_received_lie,
        "last-sent": link.nonces.last_sent,
        "next-increase": max(ceil(link.nonces.next_increase - now), 0),
    }
    return {
        "state": link.state.value,
        "down-reason": link.down_reason,
        "flaps": link.flaps % _COUNTER32,
        "neighbor": link.neighbor and _neighbor(schema / "neighbor", link.neighbor),
        "security": {**_security(schema / "security", link.security), "nonces": nonces},
    }


def _tie(tie: TieState) -> Members:
    return {
        "direction": _DIRECTIONS[tie.id.direction],
        "originator": tie.id.originator,
        "type": _TIE_TYPES[tie.id.tietype],
        "number": tie.id.tie_nr,
        "sequence": tie.sequence,
        "remaining-lifetime": tie.remaining_lifetime,
        "origin-key-id": tie.origin_key_id,
        "live": tie.live,
    }
