"""The steps of `sync`. Nodes that are behind together keep the adjacencies among them."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

from keyturn.rollover.model import ORIGIN, ChainInfo, FleetView, KeyInfo, NodeView, Place, Use
from keyturn.rollover.planning import selections
from keyturn.rollover.planning.steps import Edit, Gate, Phase, Step
from keyturn_datapath.keychain import NEVER, Lifetime
from keyturn_datapath.rift.config import ActiveKey, KeySelection, Purpose


@dataclass(frozen=True)
class Custom:
    """How the peers use the chain for one purpose."""

    #: What a node that has no selection of its own is given.
    selection: KeySelection
    #: The key that most of them send.
    key: int
    #: Every key that one of them sends. 0 is unsigned.
    sent: frozenset[int]


def customs(peers: FleetView) -> dict[Purpose, Custom]:
    found = {}
    for purpose in Purpose:
        uses = [
            (node, use, node.key_for(use) or 0)
            for node in peers.nodes
            for use in node.all_uses.values()
            if use.signs and use.place.purpose is purpose
            if use.selection.key_chain in (None, peers.chain_name)
        ]
        if signed := Counter((use.selection.active_key, key) for _, use, key in uses if key):
            active, key = signed.most_common(1)[0][0]
            sent = frozenset(key for _, _, key in uses)
            model = next(u for _, u, _ in uses if u.selection.active_key == active).selection
            accept = model.accept_keys | (sent - {0, key})
            found[purpose] = Custom(KeySelection(peers.chain_name, active, accept), key, sent)
    return found


@dataclass(frozen=True)
class CatchUp:
    """One node's way to the fleet's chain."""

    chain: ChainInfo
    customs: Mapping[Purpose, Custom]
    #: The fleet's key for each of the node's that the fleet has replaced.
    successors: Mapping[int, int]
    stale: frozenset[int]

    @classmethod
    def of(cls, node: NodeView, chain: ChainInfo, customs: Mapping[Purpose, Custom]) -> "CatchUp":
        stale = frozenset(node.chain.keys.keys() - chain.keys.keys())
        successors = _paired(node.chain, chain)
        for use in node.uses:
            old, custom = use.selection.active_key, customs.get(use.place.purpose)
            if isinstance(old, int) and old in stale and old not in successors and custom:
                successors[old] = custom.key
        return cls(chain, customs, successors, stale)

    def unsigned(self, node: NodeView) -> list[Use]:
        """The selections that sign nothing, where every peer signs."""
        return [
            use
            for place, use in node.all_uses.items()
            if use.selection.active_key is ActiveKey.NONE
            and use.selection.key_chain in (None, self.chain.name)
            and (custom := self.customs.get(place.purpose))
            and (0 not in custom.sent or use.selection.key_chain is None)
            and use.signs
        ]

    def _marked(self, key: KeyInfo) -> KeyInfo:
        """A marker lets a second run pair the keys, once the new ones are no longer missing."""
        olds = (old for old, new in sorted(self.successors.items()) if new == key.id)
        return key if key.replaces is not None else replace(key, replaces=next(olds, None))

    def stage(self, node: NodeView) -> NodeView:
        keys = []
        for key in self.chain.keys.values():
            if (own := node.chain.keys.get(key.id)) is None:
                keys.append(replace(self._marked(key), send=NEVER))
            elif not own.signs_like(key):
                keys.append(replace(key, send=own.send, accept=own.accept))
        stale = (node.chain.keys[old] for old in self.stale)
        keys += [replace(key, accept=Lifetime()) for key in stale if key.id in node.heard()]
        node = replace(node, chain=node.chain.with_keys(keys))
        return selections.accepting(node, self.successors)

    def switch(self, node: NodeView) -> NodeView:
        keys = [self._marked(key) for key in self.chain.keys.values()]
        keys += [replace(node.chain.keys[old], send=NEVER) for old in self.stale]
        node = selections.sending(node, self.successors, unsigned_by_lifetime=False)
        node = replace(node, chain=node.chain.with_keys(keys))
        chosen = dict(node.selections)
        for use in self.unsigned(node):
            place = Place(use.place.purpose)
            custom = self.customs[place.purpose].selection
            if use.place != place and chosen[use.place].active_key is not None:
                chosen[use.place] = KeySelection()
            chosen[place] = replace(custom, accept_keys=custom.accept_keys | {0})
        under_way = {k.replaces: k.id for k in self.chain.keys.values() if k.replaces is not None}
        return selections.accepting(replace(node, selections=chosen), under_way)

    def retire(self, node: NodeView) -> NodeView:
        node = selections.forgetting(node, self.stale)
        chosen = dict(node.selections)
        for purpose in self.customs:
            own = chosen.get(place := Place(purpose))
            if own and own.key_chain == self.chain.name and self.refuses_unsigned(purpose):
                chosen[place] = replace(own, accept_keys=own.accept_keys - {0})
        chain = replace(self.chain, description=node.chain.description)
        if not node.abilities.native:
            chain = replace(chain, last_key_expiry=node.chain.last_key_expiry)
        return replace(node, chain=chain, selections=chosen)

    def refuses_unsigned(self, purpose: Purpose) -> bool:
        custom = self.customs.get(purpose)
        return custom is not None and 0 not in custom.sent | custom.selection.accept_keys

    def outdated(self, node: NodeView) -> Iterator[tuple[int | None, int]]:
        """Each system id that still signs with a key that is to go, and that key."""
        for place, use in node.all_uses.items():
            if use.selection.key_chain not in (None, self.chain.name):
                continue
            ending = self.stale | ({0} if self.refuses_unsigned(place.purpose) else set())
            link = node.links.get(place.interface or "")
            if place == ORIGIN:
                live = (tie for tie in sorted(node.ties) if tie.live)
                yield from ((tie.originator, tie.key_id) for tie in live if tie.key_id in ending)
            elif link and link.three_way and link.neighbor_key in ending:
                yield link.neighbor, link.neighbor_key or 0


def _paired(own: ChainInfo, fleet: ChainInfo) -> dict[int, int]:
    """A rollover keeps the order of ids of one width, so the nth lost key became the nth new."""
    marked = {key.replaces: key.id for key in own.keys.values() if key.replaces in own.keys}
    stale = own.keys.keys() - fleet.keys.keys()
    pairs: dict[int, int] = {}
    for narrow in (True, False):
        olds = [i for i in sorted(stale) if (i < 256) is narrow and marked.get(i, i) == i]
        missing = (key for i, key in sorted(fleet.keys.items()) if i not in own.keys)
        news = [key.id for key in missing if (key.id < 256) is narrow and key.replaces is None]
        if len(olds) == len(news):
            pairs |= dict(zip(olds, news, strict=True))
    for old in stale & marked.keys():
        if (new := pairs.get(marked[old], marked[old])) in fleet.keys:
            pairs[old] = new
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
            for system_id, key_id in way.outdated(node):
                yield f"{node.name}: system id {system_id} still signs with key {key_id}."

    return [
        edit(Phase.STAGE, CatchUp.stage),
        Gate(Phase.VERIFY_STAGED, differences, patient=False),
        edit(Phase.SWITCH, CatchUp.switch),
        Gate(Phase.VERIFY_SWITCHED, users, patient=True),
        edit(Phase.RETIRE, CatchUp.retire),
    ]
