"""Rewrites the ids that RIFT's key selections name, keeping the shape that the operator gave them.

An old key that was listed is replaced by a listed new one. One that was accepted only as the active
key has its successor listed until the switch, and is itself listed from then until it is retired.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

from keyturn.rollover.model import OUTER, NodeView, Place, Use
from keyturn_datapath.rift.config import ActiveKey, KeySelection


def _list_of(node: NodeView, place: Place) -> Place:
    """Where a use's accept-key list is written. Starting one on an interface would hide OUTER's."""
    own = node.selections[place]
    inherits = own.key_chain is None and own.inherit_accept_keys and not own.accept_keys
    return OUTER if place.interface is not None and inherits else place


def _edited(
    selections: dict[Place, KeySelection],
    place: Place,
    add: Collection[int] = (),
    drop: Collection[int] = (),
) -> None:
    listed = selections[place].accept_keys.difference(drop).union(add)
    selections[place] = replace(selections[place], accept_keys=listed)


def names(node: NodeView, use: Use, key_id: int) -> bool:
    """Whether a use accepts a key by its id, or sends it."""
    return key_id in use.selection.accept_keys or node.key_for(use) == key_id


def bound_unsigned(node: NodeView) -> NodeView:
    """Bind the selections that have no chain to the node's, and let them go on unsigned."""
    selections = dict(node.selections)
    for place, use in node.all_uses.items():
        own = selections[place]
        if use.selection.key_chain is not None:
            continue
        if place.interface is None:
            selections[place] = replace(own, key_chain=node.chain.name, active_key=ActiveKey.NONE)
        elif own.active_key is not None:
            selections[place] = replace(own, active_key=ActiveKey.NONE)
    return replace(node, selections=selections)


def unbound_if_empty(node: NodeView) -> NodeView:
    """Undo `bound_unsigned`, and the making of the chain, once its last key is gone."""
    naming = {p: s for p, s in node.selections.items() if s.key_chain == node.chain.name}
    unsigned = all(use.selection.active_key is ActiveKey.NONE for use in node.uses)
    if node.chain.keys or not unsigned or any(place.interface for place in naming):
        return node
    plain = {place: replace(s, key_chain=None, active_key=None) for place, s in naming.items()}
    chain = replace(node.chain, exists=bool(node.chain.description))
    return replace(node, chain=chain, selections={**node.selections, **plain})


def accepting(node: NodeView, successors: Mapping[int, int]) -> NodeView:
    """Accept each new key wherever its old key is accepted. Lifetimes see to that by themselves."""
    selections = dict(node.selections)
    active = {use.selection.active_key for use in node.uses}
    for old, new in successors.items():
        for use in node.uses if new not in active else ():
            listed = old in use.selection.accept_keys
            if listed or (not use.selection.by_lifetime and node.key_for(use) == old):
                _edited(selections, _list_of(node, use.place), add=[new])
    return replace(node, selections=selections)


def sending(node: NodeView, successors: Mapping[int, int], unsigned_by_lifetime: bool) -> NodeView:
    """Make each new key active where its old key is, and go on accepting the old one."""
    selections = dict(node.selections)
    for use in node.uses:
        old = None if use.selection.by_lifetime else node.key_for(use)
        if old is None or old not in successors:
            continue
        new = successors[old]
        if selections[use.place].active_key is not None:
            active = ActiveKey.BY_LIFETIME if old == 0 and unsigned_by_lifetime else new
            selections[use.place] = replace(selections[use.place], active_key=active)
        if old not in use.selection.accept_keys:
            _edited(selections, _list_of(node, use.place), add=[old], drop=[new])
    return replace(node, selections=selections)


def forgetting(node: NodeView, ids: Collection[int]) -> NodeView:
    """Delete keys, and take them off every list."""
    selections = dict(node.selections)
    for use in node.uses:
        own = selections[use.place]
        _edited(selections, use.place, drop=ids)
        if use.place.interface and own.accept_keys and not selections[use.place].accept_keys:
            # An empty list would begin to inherit the node's, and so accept more than before.
            selections[use.place] = replace(selections[use.place], inherit_accept_keys=False)
    return replace(node, chain=node.chain.without(ids), selections=selections)
