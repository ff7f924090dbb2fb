"""The state of key chains and their keys."""

from dataclasses import dataclass
from typing import Any

from keyturn.bindings.keychain.config import Chains, ConfiguredChain
from keyturn.bindings.keychain.notes import Notes
from keyturn.bindings.keychain.uses import Uses
from keyturn.bindings.values import boundary, timestamp
from keyturn.engine.tree import Node, build
from keyturn.engine.view import Cursor, StateProviders
from keyturn_datapath.keychain import (
    KeyChain,
    KeyUsage,
    find_problems,
    next_send_period,
    send_schedule,
)

_UNUSED = KeyUsage()


@dataclass(frozen=True, slots=True)
class _Outlook:
    """What a chain's schedule holds, true from `since` to `until`."""

    chain: KeyChain
    last_sent: int | None
    since: float
    until: float
    node: Node


class ChainState:
    def __init__(self, chains: Chains, uses: Uses, notes: Notes) -> None:
        self._chains, self._uses, self._notes = chains, uses, notes
        self._model = model = chains.model
        self._outlooks: dict[str, _Outlook] = {}
        self._modified = model.chain / "last-modified-timestamp"
        self._clock = model.chain / "keyturn-key-chain:clock"
        self._send_key = model.chain / "keyturn-key-chain:send-key-id"
        self._in_use = model.chain / "keyturn-key-chain:in-use"
        self._check_value = model.key / "keyturn-key-chain:check-value"
        self._send_active = model.key / "send-lifetime-active"
        self._accept_active = model.key / "accept-lifetime-active"
        names_of_use = (
            "packets-sent",
            "packets-accepted",
            "packets-rejected",
            "first-sent",
            "last-sent",
            "last-accepted",
        )
        self._usage_leaves = tuple(model.key / f"keyturn-key-chain:{n}" for n in names_of_use)
        self._never_used = self._use(_UNUSED, None)

    def register(self, state: StateProviders) -> None:
        chain, key = self._model.chain, self._model.key
        present = (self._modified, self._clock, self._send_key, self._in_use)
        state.provide(chain, [leaf.qualified for leaf in present], self._present)
        future = ("next-send-key-id", "next-change", "problem")
        state.provide(chain, [f"keyturn-key-chain:{name}" for name in future], self._future)
        leaves = (self._send_active, self._accept_active, self._check_value, *self._usage_leaves)
        state.provide(key, [leaf.qualified for leaf in leaves], self._key)

    def forget(self, name: str) -> None:
        """Let go of what is remembered of a chain that has changed or gone."""
        self._outlooks.pop(name, None)

    def _configured(self, cursor: Cursor) -> ConfiguredChain:
        assert cursor.key is not None
        name, view = cursor.key[0], cursor.view
        configured = self._chains.by_name.get(name)
        if configured is not None and configured.entry is cursor.value:
            return configured
        older: ConfiguredChain | None = view.memo.get((ConfiguredChain, name))
        if older is None:
            older = self._chains.as_of(view.tree, name, cursor.value, view.now)
            view.memo[ConfiguredChain, name] = older
        return older

    def _present(self, cursor: Cursor) -> Node:
        configured, now = self._configured(cursor), cursor.view.now
        node = Node({self._modified: timestamp(configured.modified), self._clock: timestamp(now)})
        chain = configured.chain
        node[self._in_use] = self._uses.signs(chain.name)
        if (key := chain.select(now, self._notes.sent(chain.name).last).send) is not None:
            node[self._send_key] = key.id
        return node

    def _future(self, cursor: Cursor) -> Node:
        chain, now = self._configured(cursor).chain, cursor.view.now
        last_sent = self._notes.sent(chain.name).last
        known = self._outlooks.get(chain.name)
        if (
            known is None
            or known.chain is not chain
            or known.last_sent != last_sent
            or not known.since <= now < known.until
        ):
            cursor.view.spend(len(chain.keys))
            selection = chain.select(now, last_sent)
            by_id = self._uses.names_keys(chain.name)
            node = build(self._model.chain, _outlook(chain, last_sent, now, by_id))
            known = _Outlook(chain, last_sent, selection.since, selection.until, node)
            self._outlooks[chain.name] = known
        return known.node

    def _history(self, cursor: Cursor) -> tuple[KeyChain, dict[int, Node]]:
        """Return a chain, and the leaves that tell the use of each key that has had any."""
        memo, name = cursor.view.memo, (KeyUsage, cursor.key)
        known: tuple[KeyChain, dict[int, Node]] | None = memo.get(name)
        if known is None:
            chain = self._configured(cursor).chain
            usage, first = self._uses.key_usage(chain.name), self._notes.sent(chain.name).first
            used = {n: self._use(usage.get(n, _UNUSED), first.get(n)) for n in {*usage, *first}}
            known = memo[name] = chain, used
        return known

    def _use(self, use: KeyUsage, first_sent: float | None) -> Node:
        counts = (use.packets_sent, use.packets_accepted, use.packets_rejected)
        times = map(timestamp, (first_sent, use.last_sent, use.last_accepted))
        values = zip(self._usage_leaves, (*counts, *times), strict=True)
        return Node({leaf: value for leaf, value in values if value is not None})

    def _key(self, cursor: Cursor) -> Node:
        assert cursor.parent is not None and cursor.key is not None
        (chain, used), now = self._history(cursor.parent), cursor.view.now
        key = chain.keys[cursor.key[0]]
        node = Node(used.get(key.id, self._never_used))
        node[self._send_active] = now in key.send and not key.revoked
        node[self._accept_active] = now in chain.accept_lifetime(key)
        if key.secret:
            node[self._check_value] = key.secret.check_value.hex(":")
        return node


def _outlook(chain: KeyChain, last_sent: int | None, now: float, by_id: bool) -> dict[str, Any]:
    schedule = send_schedule(chain, last_sent)
    following = next_send_period(schedule, now)
    successor = following.key if following and not following.gap else None
    return {
        "keyturn-key-chain:next-send-key-id": successor.id if successor else None,
        "keyturn-key-chain:next-change": boundary(following.start) if following else None,
        "keyturn-key-chain:problem": [
            {
                "kind": problem.kind.value,
                "from": boundary(problem.start),
                "until": boundary(problem.end),
                "text": problem.text,
            }
            for problem in find_problems(chain, schedule, now, by_id)
        ],
    }
