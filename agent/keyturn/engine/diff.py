"""What differs between two versions of a tree, found without entering the parts they share."""

from __future__ import annotations

from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from typing import Any

from keyturn.engine.entries import NO_ENTRIES, Entries
from keyturn.engine.paths import Key, Path, Step
from keyturn.engine.schema import CONTAINER, LEAF_LIST, LIST, SchemaNode
from keyturn.engine.tree import NOTHING, Node, same_value


@dataclass(frozen=True, slots=True)
class Change:
    """A node created (`old` is None), deleted (`new` is None), modified or moved."""

    path: Path
    old: Any = field(repr=False)
    new: Any = field(repr=False)
    moved: bool = False
    """An entry of a user-ordered list or leaf-list that stays but changes its place."""


def changed_entries(
    old: Entries | None, new: Entries | None
) -> Iterator[tuple[Key, Node | None, Node | None]]:
    """Yield key, old entry and new entry for each entry created, deleted or changed."""
    if old is new:
        return iter(())
    return (NO_ENTRIES if new is None else new).changes_since(old)


def changed_children(old: Node, new: Node) -> Iterator[tuple[SchemaNode, Any, Any]]:
    """Yield schema, old value and new value for each child that is not the same object."""
    found, kept = [], 0
    for child, value in new.items():
        previous = old.get(child)
        kept += previous is not None
        if previous is not value:
            found.append((child, previous, value))
    if kept < len(old):
        found += [(child, previous, None) for child, previous in old.items() if child not in new]
    return iter(found)


def changes(
    old: Node, new: Node, path: Path = (), but: Container[SchemaNode] = ()
) -> Iterator[Change]:
    """Yield each change. A created or deleted entry or presence container is one change."""
    for child, before, after in changed_children(old, new):
        if child in but:
            continue
        if child.kind is LIST:
            for key, old_entry, new_entry in changed_entries(before, after):
                here = (*path, Step(child, key))
                if old_entry is None or new_entry is None:
                    yield Change(here, old_entry, new_entry)
                else:
                    yield from changes(old_entry, new_entry, here, but)
            if child.user_ordered and before and after:
                for key in _moved(list(before), list(after)):
                    yield Change((*path, Step(child, key)), before.get(key), after.get(key), True)
        elif child.kind is LEAF_LIST:
            yield from _leaf_list_changes(child, before or (), after or (), path)
        elif child.kind is CONTAINER and (not child.presence or None not in (before, after)):
            yield from changes(before or NOTHING, after or NOTHING, (*path, Step(child)), but)
        elif before is None or after is None or not same_value(before, after):
            yield Change((*path, Step(child)), before, after)


def _leaf_list_changes(
    schema: SchemaNode, before: tuple[Any, ...], after: tuple[Any, ...], path: Path
) -> Iterator[Change]:
    had, has = set(before), set(after)
    for value in before:
        if value not in has:
            yield Change((*path, Step(schema, (value,))), value, None)
    for value in after:
        if value not in had:
            yield Change((*path, Step(schema, (value,))), None, value)
    if schema.user_ordered:
        for value in _moved(list(before), list(after)):
            yield Change((*path, Step(schema, (value,))), value, value, True)


def _moved(before: list[Any], after: list[Any]) -> Iterator[Any]:
    """Yield the items that, each put after its new predecessor in turn, give the new order."""
    places = {item: place for place, item in enumerate(before)}
    furthest = -1
    for item in after:
        if (place := places.get(item)) is not None:
            if place < furthest:
                yield item
            furthest = max(furthest, place)
