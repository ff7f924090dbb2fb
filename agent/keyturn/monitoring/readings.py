"""What monitoring needs of the operational tree, read through a view so that access rules hold."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from math import inf
from typing import Any

from keyturn.engine.schema import SchemaNode
from keyturn.engine.view import Cursor, View
from keyturn_datapath.keychain import LONG_AGO, parse_time

_OWN = "keyturn-key-chain:"


@dataclass(frozen=True, slots=True)
class UseReading:
    consumer: str
    name: str
    send_key_id: int | None
    by_lifetime: bool
    in_sync: bool | None
    is_down: bool
    verdict: str | None
    errors: int | None
    peers: list[tuple[str, bool | None, int | None]]
    """Each one's name, whether it is up, and the key that it signs with."""


@dataclass(frozen=True, slots=True)
class LinkReading:
    name: str
    state: str | None
    flaps: int | None
    counters: dict[str, int]
    """Packets, by the name of the security counter."""


@dataclass(frozen=True, slots=True)
class ChainReading:
    name: str
    uses: list[UseReading]
    send_key_id: int | None
    valid_until: float | None
    """When the next or the present span without a valid send key starts. None if hidden."""
    send_key_since: float | None
    problems: list[str]

    @property
    def follows_lifetimes(self) -> bool:
        return any(use.by_lifetime for use in self.uses)


@cache
def _way(schema: SchemaNode, path: str) -> tuple[SchemaNode, ...]:
    return (schema / path).lineage()[len(schema.lineage()) :]


def _all(cursor: Cursor, path: str) -> list[Cursor]:
    first, *rest = _way(cursor.schema, path)
    cursors = cursor.select(first)
    for schema in rest:
        cursors = [child for one in cursors for child in one.select(schema)]
    return cursors


def _value(cursor: Cursor, path: str) -> Any:
    found = _all(cursor, path)
    return found[0].value if found else None


def _use(use: Cursor) -> UseReading:
    assert use.key is not None
    return UseReading(
        consumer=use.key[0],
        name=use.key[1],
        send_key_id=_value(use, "send-key-id"),
        by_lifetime=bool(_value(use, "by-lifetime")),
        in_sync=_value(use, "in-sync"),
        is_down=_value(use, "down-reason") is not None,
        verdict=_value(use, "verdict"),
        errors=_value(use, "errors"),
        peers=[(_key(p), _value(p, "up"), _value(p, "key-id")) for p in _all(use, "peer")],
    )


def _key(cursor: Cursor) -> Any:
    assert cursor.key is not None
    return cursor.key[0]


class Readings:
    def __init__(self, view: View) -> None:
        self._root = view.root
        self.now = view.now

    def links(self) -> Iterator[LinkReading]:
        for link in _all(self._root, "keyturn-rift:rift/interface"):
            counters = {
                _key(counter): packets.value
                for counter in _all(link, "security/counter")
                for packets in _all(counter, "packets")
            }
            yield LinkReading(_key(link), _value(link, "state"), _value(link, "flaps"), counters)

    def chains(self, names: Iterable[str] | None = None) -> Iterator[ChainReading]:
        for top in _all(self._root, "ietf-key-chain:key-chains-state"):
            schema = top.schema / "key-chain"
            for key in [None] if names is None else [(name,) for name in names]:
                yield from map(self._chain, top.select(schema, key))

    def _chain(self, chain: Cursor) -> ChainReading:
        users = [
            _use(use) for use in _all(chain, _OWN + "use") if _value(use, "signs") is not False
        ]
        problems = _all(chain, _OWN + "problem")
        kinds = [_value(problem, "kind") for problem in problems]
        gaps = [
            _value(problem, "from")
            for problem, kind in zip(problems, kinds, strict=True)
            if kind in ("send-gap", "expiry")
        ]
        send_key_id = _value(chain, _OWN + "send-key-id")
        sent = {user.send_key_id for user in users} if users else {send_key_id}
        since = [
            self._sent_since(chain, key)
            for key_id in sent - {None}
            for key in chain.select(chain.schema / "key", (key_id,))
        ]
        valid_until = inf if not gaps else parse_time(gaps[0]) if gaps[0] else -inf
        # Without this, a reader from whom problems are hidden would be told that there are none.
        may_know = chain.gate.enter(chain.schema / (_OWN + "problem"), None) is not None
        return ChainReading(
            name=_key(chain),
            uses=users,
            send_key_id=send_key_id,
            valid_until=valid_until if may_know else None,
            send_key_since=min((time for time in since if time is not None), default=None),
            problems=[kind for kind in kinds if kind],
        )

    def _sent_since(self, chain: Cursor, key: Cursor) -> float | None:
        """Return the start of a key's send lifetime or its first use, whichever was earlier.

        For a key with neither, its chain's last edit is all that is known.
        """
        texts = [_value(key, _OWN + "first-sent")]
        start = _value(key, "lifetime/send-accept-lifetime/start-date-time")
        start = start or _value(key, "lifetime/send-lifetime/start-date-time")
        end = _value(key, "lifetime/send-accept-lifetime/end-date-time")
        end = end or _value(key, "lifetime/send-lifetime/end-date-time")
        if start and start != end and parse_time(start) != LONG_AGO:
            texts.append(start)
        if not any(texts):
            texts = [_value(chain, "last-modified-timestamp")]
        return min((parse_time(text) for text in texts if text), default=None)
