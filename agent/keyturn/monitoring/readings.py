"""What monitoring needs of the operational tree, read through a view so that access rules hold."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from math import inf
from typing import Any

from keyturn.engine.view import Cursor, View
from keyturn_datapath.keychain import parse_time

_OWN = "keyturn-key-chain:"


@dataclass(frozen=True, slots=True)
class Signing:
    """The keys of one interface, or the origin keys."""

    chain: str | None
    key_id: int | None
    by_lifetime: bool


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
    in_use: bool
    follows_lifetimes: bool
    send_key_id: int | None
    valid_until: float | None
    """When the next or the present span without a valid send key starts. None if hidden."""
    send_key_since: float | None
    problems: list[str]


def _all(cursor: Cursor, path: str) -> list[Cursor]:
    cursors = [cursor]
    for name in path.split("/"):
        cursors = [child for one in cursors for child in one.select(one.schema / name)]
    return cursors


def _value(cursor: Cursor, path: str) -> Any:
    return next((found.value for found in _all(cursor, path)), None)


def _key(cursor: Cursor) -> Any:
    assert cursor.key is not None
    return cursor.key[0]


class Readings:
    def __init__(self, view: View) -> None:
        self._root = view.root
        self.now = view.now
        self._links = _all(self._root, "keyturn-rift:rift/interface")
        securities = [security for link in self._links for security in _all(link, "security")]
        self.signings = [
            Signing(
                _value(security, "key-chain"),
                _value(security, "send-key-id"),
                _value(security, "send-key-source") in ("lifetime", "none"),
            )
            for security in (*securities, *_all(self._root, "keyturn-rift:rift/security"))
        ]

    def links(self) -> Iterator[LinkReading]:
        for link in self._links:
            counters = {
                _key(counter): packets.value
                for counter in _all(link, "security/counter")
                for packets in _all(counter, "packets")
            }
            yield LinkReading(_key(link), _value(link, "state"), _value(link, "flaps"), counters)

    def chains(self, only_in_use: bool = False) -> Iterator[ChainReading]:
        users: defaultdict[str, list[Signing]] = defaultdict(list)
        for signing in self.signings:
            if signing.chain is not None:
                users[signing.chain].append(signing)
        for top in _all(self._root, "ietf-key-chain:key-chains"):
            schema = top.schema / "key-chain"
            for key in [(name,) for name in users] if only_in_use else [None]:
                for chain in top.select(schema, key):
                    yield self._chain(chain, users.get(_key(chain), []))

    def _chain(self, chain: Cursor, users: list[Signing]) -> ChainReading:
        problems = _all(chain, _OWN + "problem")
        kinds = [_value(problem, "kind") for problem in problems]
        gaps = [
            _value(problem, "from")
            for problem, kind in zip(problems, kinds, strict=True)
            if kind in ("send-gap", "expiry")
        ]
        send_key_id = _value(chain, _OWN + "send-key-id")
        sent = {user.key_id for user in users} if users else {send_key_id}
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
            in_use=bool(users),
            follows_lifetimes=any(user.by_lifetime for user in users),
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
        if start != (end or _value(key, "lifetime/send-lifetime/end-date-time")):
            texts.append(start)
        if not any(texts):
            texts = [_value(chain, "last-modified-timestamp")]
        return min((parse_time(text) for text in texts if text), default=None)
