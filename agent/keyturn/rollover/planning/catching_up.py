"""The steps of `sync`. Nodes that are behind together keep the adjacencies among them."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product

from keyturn.platforms.words import peer_title
from keyturn.rollover.fleet_view import FleetView
from keyturn.rollover.model import ChainInfo, NodeView, Use
from keyturn.rollover.planning import selections
from keyturn.rollover.planning.phases import Edit, Gate, Phase, Step
from keyturn_datapath.keychain import NEVER, KeySelection, Lifetime


@dataclass(frozen=True)
class Custom:
    """How the peers use the chain for one purpose."""

    #: What a node that has no selection of its own is given.
    selection: KeySelection
    #: The key that most of them send.
    key: int
    #: Every key that one of them sends. 0 is unsigned.
    sent: frozenset[int]
    #: Every key that one of them sends or lists.
    named: frozenset[int]


def customs(peers: FleetView) -> dict[str, Custom]:
    by_purpose = defaultdict(list)
    for node in peers.nodes:
        for use in node.all_uses:
            if use.signs and use.selection.key_chain in (None, peers.chain_name):
                by_purpose[use.purpose].append((use, node.key_for(use) or 0))
    found = {}
    for purpose, uses in by_purpose.items():
        if signed := Counter((use.selection.active_key, key) for use, key in uses if key):
            active, key = signed.most_common(1)[0][0]
            sent = frozenset(key for _, key in uses)
            model = next(use for use, _ in uses if use.selection.active_key == active).selection
            accept = model.accept_keys | (sent - {0, key})
            named = sent.union(*(use.selection.accept_keys for use, _ in uses))
            found[purpose] = Custom(
                KeySelection(peers.chain_name, active, accept), key, sent, named
            )
    return found


@dataclass(frozen=True)
class CatchUp:
    """One node's way to the fleet's chain."""

    chain: ChainInfo
    customs: Mapping[str, Custom]
    #: For each purpose, the fleet's key for each of the node's that the fleet has replaced.
    successors: Mapping[str, Mapping[int, int]]
    stale: frozenset[int]

    @classmethod
    def of(cls, node: NodeView, chain: ChainInfo, customs: Mapping[str, Custom]) -> "CatchUp":
        stale = frozenset(node.chain.keys.keys() - chain.keys.keys())
        successors = {name: _paired(node, chain, name, custom) for name, custom in customs.items()}
        return cls(chain, customs, successors, stale)

    def unsigned(self, node: NodeView) -> list[Use]:
        """The selections that sign nothing, where every peer signs."""
        return [
            use
            for use in node.all_uses
            if use.is_unsigned
            and use.mixes_unsigned
            and use.selection.key_chain in (None, self.chain.name)
            and (custom := self.customs.get(use.purpose))
            and (0 not in custom.sent or use.selection.key_chain is None)
            and use.signs
        ]

    def stage(self, node: NodeView) -> NodeView:
        keys = []
        for key in self.chain.keys.values():
            if (own := node.chain.keys.get(key.id)) is None:
                keys.append(replace(key, send=NEVER))
            elif not own.signs_like(key):
                keys.append(replace(key, send=own.send, accept=own.accept))
        stale = (node.chain.keys[old] for old in self.stale)
        keys += [replace(key, accept=Lifetime()) for key in stale if key.id in node.heard()]
        node = replace(node, chain=node.chain.with_keys(keys))
        for purpose, successors in self.successors.items():
            node = selections.accepting(node, successors, purpose)
        return node

    def switch(self, node: NodeView) -> NodeView:
        keys = list(self.chain.keys.values())
        keys += [replace(node.chain.keys[old], send=NEVER) for old in self.stale]
        for purpose, successors in self.successors.items():
            uses = [use for use in node.uses if use.places and use.purpose == purpose]
            node = selections.sending(node, successors, uses=uses)
        node = replace(node, chain=node.chain.with_keys(keys))
        chosen = dict(node.selections)
        for use in self.unsigned(node):
            place, own = use.places[0], use.places[-1]
            custom = self.customs[use.purpose].selection
            if own != place and chosen[own].active_key is not None:
                chosen[own] = KeySelection()
            chosen[place] = replace(custom, accept_keys=custom.accept_keys | {0})
        under_way = {k.replaces: k.id for k in self.chain.keys.values() if k.replaces is not None}
        return selections.accepting(replace(node, selections=chosen), under_way)

    def retire(self, node: NodeView) -> NodeView:
        node = selections.forgetting(node, self.stale)
        chosen = dict(node.selections)
        for use in node.uses:
            if len(use.places) == 1 and use.mixes_unsigned and self.refuses_unsigned(use.purpose):
                own = chosen[use.places[0]]
                chosen[use.places[0]] = replace(own, accept_keys=own.accept_keys - {0})
        chain = replace(self.chain, description=node.chain.description)
        if not node.abilities.native:
            chain = replace(chain, last_key_expiry=node.chain.last_key_expiry)
        if node.abilities.start_only:
            chain = replace(chain, accept_tolerance=node.chain.accept_tolerance)
        return replace(node, chain=chain, selections=chosen)

    def refuses_unsigned(self, purpose: str) -> bool:
        custom = self.customs.get(purpose)
        return custom is not None and 0 not in custom.sent | custom.selection.accept_keys

    def outdated(self, node: NodeView) -> Iterator[tuple[Use, str, int]]:
        """Each peer that still signs with a key that is to go, and that key."""
        for use in node.all_uses:
            if use.selection.key_chain in (None, self.chain.name):
                unsigned = use.mixes_unsigned and self.refuses_unsigned(use.purpose)
                ending = self.stale | ({0} if unsigned else set())
                yield from ((use, who, key_id) for key_id, who in use.heard() if key_id in ending)


def _paired(node: NodeView, fleet: ChainInfo, purpose: str, custom: Custom) -> dict[int, int]:
    """Pair the keys that a node names for one purpose with those that its peers name for it.

    Where there are several, a rollover has kept the order of ids of one width.
    """
    own, uses = node.chain.keys, [use for use in node.uses if use.purpose == purpose]
    active = {use.selection.active_key for use in uses}
    named = {i for i in own if i in active or any(i in use.selection.accept_keys for use in uses)}
    staged = {key.id: key.replaces for key in own.values() if key.replaces in named - {key.id}}
    lost = {i for i in named if i not in fleet.keys or not own[i].signs_like(fleet.keys[i])}
    # An id that has come round again may serve another purpose now.
    lost = {i for i in lost if i not in fleet.keys or i not in custom.named} - staged.keys()
    unfinished = {key.id for key in fleet.keys.values() if key.replaces in custom.named - {key.id}}
    current = custom.named.intersection(fleet.keys) - unfinished
    # The keys of other nodes' links, which the node holds and does not name.
    mentioned = {
        i for use in node.uses for i in (use.selection.active_key, *use.selection.accept_keys)
    }
    idle = {i for i, key in own.items() if i not in fleet.keys and key.replaces is None} - mentioned
    fresh = {i for i in current if i not in active}
    pairs: dict[int, int] = {}
    for narrow in (True, False):
        for before, after in product((lost, lost | idle), (current, fresh, fresh & custom.sent)):
            olds, news = (sorted(i for i in ids if (i < 256) is narrow) for ids in (before, after))
            if len(olds) == len(news):
                pairs |= zip(olds, news, strict=True)
                break
    pairs |= {old: custom.key for old in lost - pairs.keys() if old in active}
    for new, old in staged.items():
        if old is not None and new in fleet.keys and old not in fleet.keys:
            pairs[old] = new
        elif old in pairs and new not in fleet.keys:
            pairs[new] = pairs[old]
    return pairs


def steps_to_catch_up(ways: Mapping[str, CatchUp]) -> list[Step]:
    def edit(phase: Phase, method: Callable[[CatchUp, NodeView], NodeView]) -> Edit:
        return Edit(phase, lambda _: lambda n: method(ways[n.name], n) if n.name in ways else n)

    def behind(fleet: FleetView) -> Iterator[tuple[NodeView, CatchUp]]:
        return ((node, ways[node.name]) for node in fleet.nodes if node.name in ways)

    def differences(fleet: FleetView) -> Iterator[str]:
        for node, way in behind(fleet):
            for key in way.chain.keys.values():
                if key.id not in node.chain.keys or not node.chain.keys[key.id].signs_like(key):
                    yield f"{node.name}: key {key.id} is not as the peers have it."

    def users(fleet: FleetView) -> Iterator[str]:
        for node, way in behind(fleet):
            for use, who, key_id in way.outdated(node):
                yield f"{node.name}: {peer_title(use.purpose, who)} still signs with key {key_id}."

    return [
        edit(Phase.STAGE, CatchUp.stage),
        Gate(Phase.VERIFY_STAGED, differences, patient=False),
        edit(Phase.SWITCH, CatchUp.switch),
        Gate(Phase.VERIFY_SWITCHED, users, patient=True),
        edit(Phase.RETIRE, CatchUp.retire),
    ]
