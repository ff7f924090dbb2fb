"""Remembers each chain's state, encoded, for as long as nothing in it but its clock has moved.

That is until the next lifetime boundary or, if the chain is in use, the next change in a report.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

from keyturn.bindings.keychain.config import Chains
from keyturn.bindings.values import timestamp
from keyturn.engine.entries import Entries, KeptEntries
from keyturn.engine.tree import Node
from keyturn.engine.view import Cursor

# Readers with other access rules or options each get another reply.
_MOST_VARIANTS = 3
# A link's state also counts seconds down, which may be late by this much.
_COUNTDOWN_LAG = 0.05


@dataclass(frozen=True, slots=True)
class _Replies:
    entry: Node
    turn: object
    since: float
    until: float
    variants: dict[object, Node] = field(default_factory=dict)


class ChainReplies:
    """`turn_of` gives what changes with the reports on a chain, or None if it has no use."""

    def __init__(self, chains: Chains, turn_of: Callable[[str], object]) -> None:
        self._chains, self._turn_of = chains, turn_of
        self._clock = chains.model.chain / "keyturn-key-chain:clock"
        self._replies: dict[str, _Replies] = {}

    def forget(self, name: str) -> None:
        self._replies.pop(name, None)

    def content(self, cursor: Cursor, compute: Callable[[], Node | None]) -> Node | None:
        assert cursor.key is not None
        name, view = cursor.key[0], cursor.view
        replies, turn = self._replies.get(name), self._turn_of(name)
        if not (
            replies
            and replies.entry is cursor.value
            and replies.turn == turn
            and replies.since <= view.now < replies.until
        ):
            replies = self._begin(name, cursor, turn)
        if replies is None:
            return compute()
        options = (view.config, view.secrets, view.defaults, view.default_mark, view.in_mirror)
        variant = (cursor.gate, *options)
        known = replies.variants.get(variant)
        if known is None:
            if (node := compute()) is None:
                return None
            known = Node({c: KeptEntries(v) if type(v) is Entries else v for c, v in node.items()})
            if len(replies.variants) >= _MOST_VARIANTS:
                replies.variants.clear()
            replies.variants[variant] = known
        reply = Node(known)
        if self._clock in reply:
            reply[self._clock] = timestamp(view.now)
        return reply

    def _begin(self, name: str, cursor: Cursor, turn: object) -> _Replies | None:
        configured, now = self._chains.by_name.get(name), cursor.view.now
        if configured is None or configured.entry is not cursor.value:
            return None
        span = configured.chain.select(now)
        since, until = span.since, span.until
        if turn is not None:
            since, until = now, min(until, now + _COUNTDOWN_LAG)
        replies = self._replies[name] = _Replies(cursor.value, turn, since, until)
        return replies
