"""The difference between two trees as the edits of a YANG Patch (RFC 8641 3.5.2)."""

from collections.abc import Collection, Iterator
from typing import Any

from keyturn.engine.diff import Change, changes
from keyturn.engine.paths import Path, Step, format_resource
from keyturn.engine.schema import LIST
from keyturn.engine.tree import AnyData, Node, find


def _nameable(change: Change, old: Node, new: Node) -> Change:
    """No path names an entry of a list without keys, so its parent changes instead."""
    for depth, (schema, _) in enumerate(change.path):
        if schema.kind is LIST and not schema.keys:
            path = change.path[:depth] or (Step(schema),)
            return Change(path, find(old, path), find(new, path))
    return change


def _place(tree: Node, path: Path) -> dict[str, str]:
    schema, key = path[-1]
    siblings = find(tree, (*path[:-1], Step(schema)))
    keys = list(siblings) if schema.kind is LIST else [(value,) for value in siblings]
    if (position := keys.index(key)) == 0:
        return {"where": "first"}
    point = (*path[:-1], Step(schema, keys[position - 1]))
    return {"where": "after", "point": format_resource(point)}


def _edit(change: Change, new: Node) -> dict[str, Any]:
    schema = change.path[-1].schema
    edit: dict[str, Any] = {"target": format_resource(change.path)}
    if change.new is None:
        return edit | {"operation": "delete"}
    if change.moved:
        return edit | {"operation": "move"} | _place(new, change.path)
    assert schema.parent is not None
    edit["value"] = AnyData(tree=(schema.parent, Node({schema: change.new})))
    if change.old is None and schema.user_ordered:
        return edit | {"operation": "insert"} | _place(new, change.path)
    return edit | {"operation": "create" if change.old is None else "replace"}


def patch_edits(old: Node, new: Node, excluded: Collection[str]) -> Iterator[dict[str, Any]]:
    """Yield the edits that turn one tree into another, but for the excluded kinds of change."""
    named = (_nameable(change, old, new) for change in changes(old, new))
    distinct = {(change.path, change.moved): change for change in named}
    edits = (_edit(change, new) for change in distinct.values())
    kept = (edit for edit in edits if edit["operation"] not in excluded)
    for number, edit in enumerate(kept, 1):
        yield edit | {"edit-id": f"edit{number}"}
