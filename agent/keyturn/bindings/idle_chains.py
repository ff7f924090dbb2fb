"""Remembers replies for chains that the router does not use.

Between one lifetime boundary and the next, nothing in such a chain's state moves but its clock.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

from keyturn.bindings.chain_config import Chains
from keyturn.bindings.values import timestamp
from keyturn.engine.entries import Entries, KeptEntries
from keyturn.engine.tree import Node
from keyturn.engine.view import Cursor

# Readers with other access rules or options each get another reply.
_MOST_VARIANTS = 3


@dataclass(frozen=True, slots=True)
class _Replies:
    entry: Node
    since: float
    until: float
    variants: dict[object, Node] = field(default_factory=dict)


class IdleChains:
    def __init__(self, chains: Chains, is_bound: Callable[[str], bool]) -> None:
        self._chains, self._is_bound = chains, is_bound
        self._clock = chains.model.chain / "keyturn-key-chain:clock"
        self._replies: dict[str, _Replies] = {}

    def forget(self, name: str) -> None:
        self._replies.pop(name, None)

    def content(self, cursor: Cursor, compute: Callable[[], Node | None]) -> Node | None:
        assert cursor.key is not None
        name, view = cursor.key[0], cursor.view
        if self._is_bound(name):
            return compute()
        replies = self._replies.get(name)
        if not (
            replies and replies.entry is cursor.value and replies.since <= view.now < replies.until
        ):
            replies = self._begin(name, cursor)
        if replies is None:
            return compute()
        variant = (cursor.gate, view.config, view.secrets, view.defaults, view.default_mark)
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

    def _begin(self, name: str, cursor: Cursor) -> _Replies | None:
        configured = self._chains.by_name.get(name)
        if configured is None or configured.entry is not cursor.value:
            return None
        span = configured.chain.select(cursor.view.now)
        replies = self._replies[name] = _Replies(cursor.value, span.since, span.until)
        return replies
