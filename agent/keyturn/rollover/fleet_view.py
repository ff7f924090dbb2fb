"""One chain as a whole fleet has it."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

from keyturn.rollover.model import KeyInfo, NodeView, Use
from keyturn_datapath.keychain import Peer


@dataclass(frozen=True)
class FleetView:
    """Every node's view of one chain."""

    nodes: tuple[NodeView, ...]

    @property
    def chain_name(self) -> str:
        return self.nodes[0].chain.name

    @cached_property
    def _named(self) -> Mapping[tuple[str | None, str], Mapping[str, NodeView]]:
        found: defaultdict[tuple[str | None, str], dict[str, NodeView]] = defaultdict(dict)
        for node in self.nodes:
            names = [(use.purpose, name) for use in node.all_uses for name in use.local_names]
            for name in (*names, *((None, name) for name in node.peer_names)):
                found[name][node.name] = node
        return dict(found)

    def called(self, use: Use, name: str) -> list[NodeView]:
        """The nodes that a use would know by a name."""
        named = self._named
        return list((named.get((use.purpose, name)) or named.get((None, name), {})).values())

    @cached_property
    def _hearing(self) -> Mapping[tuple[str, str, str], list[tuple[NodeView, Use]]]:
        found = defaultdict(list)
        for node in self.nodes:
            for use in node.all_uses:
                for name, peer in product(use.local_names, use.state.peers):
                    found[use.purpose, name, peer.name].append((node, use))
        return dict(found)

    def facing(self, use: Use, peer: Peer) -> list[tuple[NodeView, Use]]:
        """The far end of a link. With parallel links, the far ends of them all."""
        ends = ((use.purpose, peer.name, name) for name in use.local_names)
        return [far for end in ends for far in self._hearing.get(end, ())]

    @cached_property
    def key_ids(self) -> frozenset[int]:
        return frozenset(key_id for node in self.nodes for key_id in node.chain.keys)

    @cached_property
    def bound(self) -> bool:
        """Whether anything is known to use the chain."""
        return any(node.uses for node in self.nodes)

    def follows_lifetimes(self, node: NodeView) -> bool:
        """Whether lifetimes matter on a node. Where its users are not known, they do."""
        if not node.abilities.native or not self.bound:
            return True
        return any(use.signs and use.selection.by_lifetime for use in node.uses)

    def sent_by(self, node: NodeView) -> set[int]:
        """The ids of the chain's keys that a node sends."""
        sent = {node.key_for(use) for use in node.uses if use.signs and not use.is_unsigned}
        if self.follows_lifetimes(node):
            sent.add(node.timed_key)
        return {key_id for key_id in sent if key_id is not None}

    @cached_property
    def sent(self) -> frozenset[int]:
        return frozenset(key_id for node in self.nodes for key_id in self.sent_by(node))

    @cached_property
    def active(self) -> frozenset[int]:
        """The keys that are sent, or that an idle default would send."""
        named = (use.selection.active_key for node in self.nodes for use in node.uses)
        return self.sent.union(key_id for key_id in named if isinstance(key_id, int))

    @cached_property
    def named(self) -> frozenset[int]:
        """The keys that some selection names, whose lifetimes therefore do not tell all."""
        selections = [use.selection for node in self.nodes for use in node.uses]
        ids = (i for each in selections for i in (each.active_key, *each.accept_keys))
        return frozenset(key_id for key_id in ids if isinstance(key_id, int))

    @cached_property
    def timed_keys(self) -> frozenset[int | None]:
        """What lifetimes choose, on the nodes that follow them. None stands for no key."""
        return frozenset(node.timed_key for node in self.nodes if self.follows_lifetimes(node))

    @cached_property
    def _copies(self) -> Mapping[int, list[KeyInfo]]:
        found = defaultdict(list)
        for node in self.nodes:
            for key in node.chain.keys.values():
                found[key.id].append(key)
        return dict(found)

    def copies(self, key_id: int) -> list[KeyInfo]:
        return self._copies.get(key_id, [])

    @cached_property
    def now(self) -> float:
        """The time on the fastest clock."""
        return max(node.clock.reading for node in self.nodes)

    @cached_property
    def lead(self) -> float:
        """How far ahead a start must lie, for a change that is not confirmed to be undone."""
        timeout = max(node.abilities.confirm_timeout for node in self.nodes)
        return timeout and timeout * 1.5 + 1

    def scheduled(self) -> list[KeyInfo]:
        """The keys that lifetimes have yet to choose on any node, in the order of their turns."""
        ids = self.key_ids - self.named if self.timed_keys else ()
        later = (self.copies(key_id) for key_id in ids)
        keys = (
            its[0]
            for its in later
            if all(not k.send.never and k.send.start > self.now for k in its)
        )
        return sorted(keys, key=lambda key: (key.send.start, key.id))

    def with_clear_secrets(self) -> "FleetView":
        """A server that shows one secret as another node has it, does not encrypt what it shows."""
        known = {key.check_value for node in self.nodes for key in node.chain.keys.values()} - {
            None
        }

        def resolved(node: NodeView) -> NodeView:
            keys = node.chain.keys.values()
            if known.isdisjoint(key.shown_value for key in keys):
                return node
            clear = (replace(key, check_value=key.shown_value) for key in keys)
            return replace(node, chain=node.chain.with_keys(clear))

        return FleetView(tuple(map(resolved, self.nodes)))

    def skew(self) -> tuple[float, str, str]:
        """The least that the clocks are sure to differ by, with the slowest and fastest node."""
        known = [node for node in self.nodes if node.clock.known] or self.nodes[:1]
        slow = min(known, key=lambda node: node.clock.offset + node.clock.error)
        fast = max(known, key=lambda node: node.clock.offset - node.clock.error)
        apart = fast.clock.offset - fast.clock.error - slow.clock.offset - slow.clock.error
        return max(apart, 0.0), slow.name, fast.name
