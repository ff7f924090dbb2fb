"""Rewrites the ids that key selections name, keeping the shape that the operator gave them.

An old key that was listed is replaced by a listed new one. One that was accepted only as the active
key has its successor listed until the switch, and is itself listed from then until it is retired.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from keyturn.rollover.model import NodeView, Place, Use
from keyturn_datapath.keychain import ActiveKey, KeySelection


def _list_of(node: NodeView, use: Use) -> Place:
    """Where a use's accept-key list is written. Starting one of its own would hide the default."""
    own = node.selections[use.places[-1]]
    inherits = own.key_chain is None and own.inherit_accept_keys and not own.accept_keys
    return use.places[0 if inherits else -1]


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
    for use in node.all_uses:
        if use.selection.key_chain is not None or not use.mixes_unsigned:
            continue
        own = selections[place := use.places[-1]]
        if len(use.places) == 1:
            selections[place] = replace(own, key_chain=node.chain.name, active_key=ActiveKey.NONE)
        elif own.active_key is not None:
            selections[place] = replace(own, active_key=ActiveKey.NONE)
    return replace(node, selections=selections)


def unbound_if_empty(node: NodeView) -> NodeView:
    """Undo `bound_unsigned`, and the making of the chain, once its last key is gone."""
    naming = {p: s for p, s in node.selections.items() if s.key_chain == node.chain.name}
    overridden = any(use.places[-1] in naming for use in node.uses if use.places[1:])
    if node.chain.keys or overridden or not all(use.is_unsigned for use in node.uses):
        return node
    plain = {place: replace(s, key_chain=None, active_key=None) for place, s in naming.items()}
    chain = replace(node.chain, exists=bool(node.chain.description))
    return replace(node, chain=chain, selections={**node.selections, **plain})


def _of(node: NodeView, purpose: str | None) -> list[Use]:
    return [use for use in node.uses if use.places and purpose in (None, use.purpose)]


def accepting(
    node: NodeView, successors: Mapping[int, int], purpose: str | None = None
) -> NodeView:
    """Accept each new key wherever its old key is accepted. Lifetimes see to that by themselves."""
    selections = dict(node.selections)
    uses = [use for use in _of(node, purpose) if use.has_accept_list]
    active = {use.selection.active_key for use in uses}
    for old, new in successors.items():
        for use in uses if new not in active else ():
            listed = old in use.selection.accept_keys
            if listed or (not use.selection.by_lifetime and node.key_for(use) == old):
                _edited(selections, _list_of(node, use), add=[new])
    return replace(node, selections=selections)


def sending(
    node: NodeView,
    successors: Mapping[int, int],
    unsigned_by_lifetime: bool = False,
    uses: Iterable[Use] | None = None,
) -> NodeView:
    """Make each new key active where its old key is, and go on accepting the old one."""
    selections = dict(node.selections)
    for use in _of(node, None) if uses is None else uses:
        old = None if use.selection.by_lifetime else node.key_for(use)
        if old is None or old not in successors:
            continue
        new, place = successors[old], use.places[-1]
        if selections[place].active_key is not None:
            active: int | ActiveKey = new or (ActiveKey.NONE if use.mixes_unsigned else 0)
            active = ActiveKey.BY_LIFETIME if use.is_unsigned and unsigned_by_lifetime else active
            selections[place] = replace(selections[place], active_key=active)
        if use.has_accept_list and old not in use.selection.accept_keys:
            _edited(selections, _list_of(node, use), add=[old], drop=[new])
    return replace(node, selections=selections)


def forgetting(node: NodeView, ids: Collection[int], unsigned: bool = True) -> NodeView:
    """Delete keys, and take them off every list. Unless `unsigned`, id 0 stays on those."""
    selections = dict(node.selections)
    for use in _of(node, None):
        own = selections[place := use.places[-1]]
        _edited(selections, place, drop=[i for i in ids if i or unsigned or not use.mixes_unsigned])
        if use.places[1:] and own.accept_keys and not selections[place].accept_keys:
            # An empty list would begin to inherit the node's, and so accept more than before.
            selections[place] = replace(selections[place], inherit_accept_keys=False)
    return replace(node, chain=node.chain.without(ids), selections=selections)
