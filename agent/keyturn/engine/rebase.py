"""The three-way merge that lets a modified candidate take in what changed in running."""

from typing import Any

from keyturn.engine.diff import changed_children, changed_entries, changes
from keyturn.engine.entries import Entries
from keyturn.engine.paths import Path, Step
from keyturn.engine.schema import CONTAINER, LEAF_LIST, LIST, SchemaNode
from keyturn.engine.tree import NOTHING, Node, is_void, keeps_order, leaf_list, same_value


class Conflict(Exception):
    """Both sides changed one node, in different ways."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path = path


def rebase(base: Node, theirs: Node, ours: Node, path: Path = ()) -> Node:
    """Return `theirs` with the changes from `base` to `ours`. Raises Conflict."""
    if theirs is base:
        return ours
    result = Node(theirs)
    for child, before, mine in changed_children(base, ours):
        value = _child(child, before, theirs.get(child), mine, path)
        if is_void(child, value):
            result.pop(child, None)
        else:
            result[child] = value
    for child in result:
        if not child.rivals.isdisjoint(result):
            raise Conflict((*path, Step(child)))
    return result if next(changed_children(theirs, result), None) else theirs


def _child(schema: SchemaNode, base: Any, theirs: Any, ours: Any, path: Path) -> Any:
    here = (*path, Step(schema))
    if theirs is base:
        return ours
    if schema.kind is LIST:
        return _list(schema, base, theirs, ours, path)
    if schema.is_implicit:
        return rebase(base or NOTHING, theirs or NOTHING, ours or NOTHING, here)
    if schema.kind is CONTAINER:
        return _instance(base, theirs, ours, here)
    if schema.kind is LEAF_LIST and not schema.user_ordered:
        had, has = set(base or ()), set(ours or ())
        return leaf_list(schema, set(theirs or ()) - (had - has) | (has - had))
    if same_value(base, theirs):
        return ours
    if same_value(base, ours) or (same_value(theirs, ours) and same_value(ours, theirs)):
        return theirs
    raise Conflict(here)


def _instance(base: Node | None, theirs: Node | None, ours: Node | None, path: Path) -> Node | None:
    if theirs is base:
        return ours
    if theirs is not None and ours is not None:
        return rebase(base or NOTHING, theirs, ours, path)
    kept = ours if theirs is None else theirs
    if kept is not None and next(changes(base or NOTHING, kept), None):
        raise Conflict(path)
    return None


def _list(schema: SchemaNode, base: Any, theirs: Any, ours: Any, path: Path) -> Entries:
    entries: Entries = theirs or Entries.of({}, ordered=keeps_order(schema))
    updates = {}
    for key, before, mine in changed_entries(base, ours):
        current = entries.get(key)
        if (entry := _instance(before, current, mine, (*path, Step(schema, key)))) is not current:
            updates[key] = entry
    merged = entries.update(updates) if updates else entries
    if not schema.user_ordered or not ours:
        return merged
    if [key for key in merged if key in ours] == [key for key in ours if key in merged]:
        return merged
    # Our order is one that appending does not give, so it stands only if they left theirs alone.
    if list(entries) != list(base or ()):
        if list(ours) == list(base or ()):
            return merged
        raise Conflict((*path, Step(schema)))
    found = dict(merged.items())
    return Entries.of({key: found[key] for key in ours}, ordered=True)
