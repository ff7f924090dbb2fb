"""Edits of a tree, as NETCONF's edit-config, RESTCONF and YANG Patch all come down to."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from keyturn.engine.entries import Entries
from keyturn.engine.errors import Tag, YangError
from keyturn.engine.paths import Key, Path, Step
from keyturn.engine.schema import CONTAINER, LEAF_LIST, LIST, SchemaNode
from keyturn.engine.tree import (
    NOTHING,
    Node,
    child_at,
    is_void,
    keeps_order,
    key_of,
    leaf_list,
    same_value,
)


class Operation(StrEnum):
    MERGE = "merge"
    REPLACE = "replace"
    CREATE = "create"
    DELETE = "delete"
    REMOVE = "remove"
    NONE = "none"
    """Changes nothing, but the node must exist. With `insert`, it moves an entry."""
    UPDATE = "update"
    """A merge into a node that must exist, as RESTCONF's plain PATCH is."""


class Where(StrEnum):
    FIRST = "first"
    LAST = "last"
    BEFORE = "before"
    AFTER = "after"


@dataclass(frozen=True)
class Insert:
    where: Where
    point: Key | None = None


@dataclass(frozen=True, slots=True)
class Edit:
    """One operation on one node. The empty path is the whole datastore.

    Every list or leaf-list step has a key. `value` is a `Node` (for an entry, with its keys) or
    a leaf's value. Missing ancestors are created.
    """

    path: Path
    operation: Operation
    value: Any = field(default=None, repr=False)
    insert: Insert | None = None
    keep: tuple[Step, ...] = ()
    """Children that a replace leaves in place, because later edits say what becomes of them."""


_TAKES_AWAY = (Operation.DELETE, Operation.REMOVE)


def apply_edits(root: Node, edits: Iterable[Edit]) -> Node:
    """Return the edited tree, which is `root` itself if nothing changed. Raises YangError."""
    for number, edit in enumerate(edits):
        try:
            root = _apply(root, edit, 0) if edit.path else _apply_to_root(root, edit)
        except YangError as error:
            error.edit = number
            raise
    return root


def _apply_to_root(root: Node, edit: Edit) -> Node:
    if edit.operation in _TAKES_AWAY:
        return NOTHING if root else root
    if edit.operation is Operation.REPLACE:
        return _replaced(root, edit)
    return root if edit.operation is Operation.NONE else merge(root, edit.value)


def _apply(node: Node, edit: Edit, depth: int) -> Node:
    schema, key = edit.path[depth]
    old = child_at(node, schema, key)
    if not schema.config:
        message = f"{schema.name} is state, which cannot be configured."
        raise YangError(Tag.INVALID_VALUE, message, edit.path)
    if key is None and schema.kind in (LIST, LEAF_LIST):
        raise YangError(Tag.INVALID_VALUE, f"Name one entry of {schema.name}.", edit.path)
    if depth + 1 == len(edit.path):
        new = _outcome(schema, old, edit)
    else:
        below = old if old is not None else Node(zip(schema.keys, key or (), strict=True))
        new = _apply(below, edit, depth + 1)
        if new is below:
            return node
    moves = edit.insert is not None and new is not None and depth + 1 == len(edit.path)
    if new is old and not moves:
        return node
    if key is not None:
        new = _with_entry(schema, node.get(schema), key, new)
        if moves:
            new = _placed(schema, new, key, edit)
    return _with_child(node, schema, new)


def _outcome(schema: SchemaNode, old: Any, edit: Edit) -> Any:
    """Return what an edit makes of the node that it names, or None if that is to go."""
    operation, new = edit.operation, edit.value
    if operation is Operation.CREATE and old is not None:
        message = f"This {schema.name} exists already. Use merge or replace to change it."
        raise YangError(Tag.DATA_EXISTS, message, edit.path)
    must_exist = operation is Operation.DELETE or (
        operation in (Operation.NONE, Operation.UPDATE) and not schema.is_implicit
    )
    if old is None and must_exist:
        raise YangError(Tag.DATA_MISSING, f"There is no such {schema.name}.", edit.path)
    if operation is Operation.NONE:
        return old
    if schema.is_key and (operation in _TAKES_AWAY or not same_value(old, new)):
        message = f"{schema.name} is a key: it changes only by deleting the entry."
        raise YangError(Tag.INVALID_VALUE, message, edit.path)
    if operation in _TAKES_AWAY:
        return None
    if old is None:
        return None if schema.is_implicit and not new else new
    if schema.kind not in (CONTAINER, LIST):
        return old if same_value(old, new) else new
    return _replaced(old, edit) if operation is Operation.REPLACE else merge(old, new)


def _replaced(old: Node, edit: Edit) -> Node:
    new = Node(edit.value)
    for schema, key in edit.keep:
        if (kept := child_at(old, schema, key)) is not None:
            new[schema] = kept if key is None else _with_entry(schema, new.get(schema), key, kept)
    return share(old, new)


def _with_entry(schema: SchemaNode, entries: Any, key: Key, entry: Any) -> Any:
    if schema.kind is LIST:
        return (entries or Entries.of({}, ordered=keeps_order(schema))).update({key: entry})
    values = entries or ()
    if entry is None:
        return tuple(value for value in values if value != key[0])
    return values if key[0] in values else leaf_list(schema, (*values, key[0]))


def _placed(schema: SchemaNode, entries: Any, key: Key, edit: Edit) -> Any:
    assert edit.insert is not None
    where, point = edit.insert.where, edit.insert.point
    if not schema.user_ordered:
        message = f"{schema.name} is not ordered by the user, so insert does not apply."
        raise YangError(Tag.BAD_ATTRIBUTE, message, edit.path, info=_attribute("insert", schema))
    keys = list(entries) if schema.kind is LIST else [(value,) for value in entries]
    order = [other for other in keys if other != key]
    if where in (Where.FIRST, Where.LAST):
        place = 0 if where is Where.FIRST else len(order)
    elif point in order:
        place = order.index(point) + (where is Where.AFTER)
    else:
        raise YangError(
            Tag.BAD_ATTRIBUTE,
            f"There is no other such {schema.name} to insert {where}.",
            edit.path,
            app_tag="missing-instance",
            info=_attribute("key" if schema.kind is LIST else "value", schema),
        )
    order.insert(place, key)
    if order == keys:
        return entries
    if schema.kind is LIST:
        return Entries.of({other: entries.get(other) for other in order}, ordered=True)
    return tuple(other[0] for other in order)


def _attribute(name: str, schema: SchemaNode) -> dict[str, str]:
    return {"bad-attribute": name, "bad-element": schema.name}


def _put(node: Node, schema: SchemaNode, value: Any) -> None:
    if is_void(schema, value):
        node.pop(schema, None)
        return
    for rival in schema.rivals:
        node.pop(rival, None)
    node[schema] = value


def _with_child(node: Node, schema: SchemaNode, value: Any) -> Node:
    copy = Node(node)
    _put(copy, schema, value)
    return copy


def merge(old: Node, new: Node) -> Node:
    """Return `old` with all of `new` merged in."""
    result = old
    for child, value in new.items():
        previous = old.get(child)
        if previous is not None:
            value = _merged(child, previous, value)
        if value is not previous:
            if result is old:
                result = Node(old)
            if previous is None:
                _put(result, child, value)
            else:  # A merge takes nothing away, and the rivals have gone already.
                result[child] = value
    return result


def _merged(schema: SchemaNode, old: Any, new: Any) -> Any:
    if schema.kind is CONTAINER:
        return merge(old, new)
    if schema.kind is LIST:
        updates = {}
        for key, entry in new.items():
            previous = old.get(key)
            merged = entry if previous is None else merge(previous, entry)
            if merged is not previous:
                updates[key] = merged
        return old.update(updates) if updates else old
    if schema.kind is LEAF_LIST:
        new = leaf_list(schema, dict.fromkeys((*old, *new)))
    return old if same_value(old, new) else new


def share(old: Node, new: Node) -> Node:
    """Return a tree equal to `new` that shares with `old` every part that is the same."""
    if old is new:
        return old
    result, same = new, len(old) == len(new)
    for child, value in new.items():
        if (previous := old.get(child)) is value:
            continue
        if previous is not None and (shared := _shared(child, previous, value)) is not value:
            if result is new:
                result = Node(new)
            result[child] = value = shared
        same = same and value is previous
    return old if same else result


def _shared(schema: SchemaNode, old: Any, new: Any) -> Any:
    if schema.kind is CONTAINER:
        return share(old, new)
    if schema.kind is not LIST:
        return old if same_value(old, new) else new
    updates, is_ready = {}, new.follows(old)
    for key, previous, given in new.changes_since(old):
        entry = given if previous is None or given is None else share(previous, given)
        is_ready = is_ready and entry is given
        if entry is not previous:
            updates[key] = entry
    if updates and is_ready:
        return new
    result = old.update(updates) if updates else old
    if schema.user_ordered and list(result) != list(new):
        return Entries.of({key: result.get(key) for key in new}, ordered=True)
    return result


def step_into(schema: SchemaNode, value: Any) -> Step:
    """Return the step that names a container, a leaf, or one entry with this value."""
    if schema.kind is LIST:
        return Step(schema, key_of(schema, value))
    return Step(schema, (value,) if schema.kind is LEAF_LIST else None)
