"""A change to a node, in words."""

from collections.abc import Iterator
from dataclasses import replace
from math import inf

from keyturn.rollover.model import KeyInfo, NodeView, place_name
from keyturn_datapath.keychain import ActiveKey, KeySelection, Lifetime, format_time


def describe(old: NodeView, new: NodeView) -> tuple[str, ...]:
    actions = []
    for key_id, key in sorted(new.chain.keys.items()):
        if (was := old.chain.keys.get(key_id)) is None:
            actions.append(f"add key {key_id} ({key.algorithm}): {_key_changes(None, key)}")
        elif was != key:
            actions.append(f"key {key_id}: {_key_changes(was, key)}")
    for place, selection in new.selections.items():
        if (before := old.selections[place]) != selection:
            actions.append(
                f"{place_name(place)}: {', '.join(_selection_changes(before, selection))}"
            )
    actions += [f"delete key {i}" for i in sorted(old.chain.keys) if i not in new.chain.keys]
    if old.chain.exists and not new.chain.exists:
        actions.append("delete the chain")
    elif replace(old.chain, keys={}, exists=True) != replace(new.chain, keys={}, exists=True):
        actions.append("take the fleet's accept-tolerance and last-key-expiry")
    return tuple(actions)


def _key_changes(old: KeyInfo | None, new: KeyInfo) -> str:
    parts = []
    if old and not old.signs_like(new):
        parts.append("take the fleet's secret and algorithm")
    if old is None or old.send != new.send:
        parts.append(f"send {span(new.send)}")
    if old is None or old.accept != new.accept:
        parts.append(f"accept {span(new.accept)}")
    if new.revoked != bool(old and old.revoked):
        parts.append("revoked" if new.revoked else "not revoked")
    if old and old.replaces is not None and new.replaces is None:
        parts.append("clear the marker")
    return ", ".join(parts) or "set the marker"


def span(lifetime: Lifetime) -> str:
    if lifetime.never:
        return "never"
    start = [f"from {format_time(lifetime.start)}"] if lifetime.start > -inf else []
    end = [f"until {format_time(lifetime.end)}"] if lifetime.end < inf else []
    return " ".join(start + end) or "always"


def _selection_changes(old: KeySelection, new: KeySelection) -> Iterator[str]:
    if old.key_chain != new.key_chain:
        yield f"key-chain {new.key_chain}" if new.key_chain else "no key-chain"
    if old.active_key != new.active_key and new.active_key is not None:
        active = new.active_key
        yield f"active-key {active.value if isinstance(active, ActiveKey) else active}"
    if old.accept_keys != new.accept_keys:
        yield f"accept-key [{' '.join(map(str, sorted(new.accept_keys)))}]"
    if old.inherit_accept_keys != new.inherit_accept_keys:
        yield "inherit no accept-key"
