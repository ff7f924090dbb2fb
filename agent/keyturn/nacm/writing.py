"""Access control on writes: on what an edit says, and on what it changes.

RFC 8341 looks only at what changes. That would let a right guess at a hidden value pass where a
wrong one is denied, so whatever an edit says of a hidden node counts as a write.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from keyturn.engine.diff import Change, changes
from keyturn.engine.edit import Edit, Operation
from keyturn.engine.entries import Entries
from keyturn.engine.errors import Tag, YangError
from keyturn.engine.paths import Key, Path, Step
from keyturn.engine.schema import CONTAINER, LEAF, LEAF_LIST, LIST, SchemaNode
from keyturn.engine.tree import NOTHING, Node, Rewritten, child_at, find
from keyturn.engine.types import StringType
from keyturn.nacm.policy import Policy, Scope
from keyturn.nacm.rules import Right

_NEEDS = {
    Operation.CREATE: Right.CREATE,
    Operation.DELETE: Right.DELETE,
    Operation.REMOVE: Right.DELETE,
}


def _denied(path: Path) -> YangError:
    """The words are the same whatever the node holds, and whether or not it exists."""
    message = "The access rules do not let this user make this change."
    return YangError(Tag.ACCESS_DENIED, message, path)


def _instances(node: Node) -> Iterator[tuple[SchemaNode, Key | None, Any]]:
    for child, value in node.items():
        if child.kind is LIST:
            yield from ((child, key, entry) for key, entry in value.items())
        elif child.kind is LEAF_LIST:
            yield from ((child, (item,), item) for item in value)
        else:
            yield child, None, value


def admit(policy: Policy, tree: Node, edit: Edit) -> Edit:
    """Return an edit with its blind writes marked. Raises YangError."""
    scope, seen = policy.scope(edit.path)
    operation = edit.operation
    if operation in _NEEDS and not (seen and operation is Operation.REMOVE):
        held = scope.somewhere if scope.schema.is_implicit else scope.rights
        if _NEEDS[operation] not in held:
            raise _denied(edit.path)
    if edit.insert and not seen and not scope.rights & Right.WRITE:
        raise _denied(edit.path)
    if operation in (Operation.DELETE, Operation.REMOVE):
        return edit
    old = find(tree, edit.path)
    value = _written(scope, seen, edit.path, old, edit.value)
    if operation is Operation.REPLACE and type(old) is Node:
        if not seen and not value and not edit.keep:
            raise _erases(policy, edit.path)
        if lost := _lost(scope, seen, edit.path, old, value, frozenset(edit.keep)):
            raise _erases(policy, lost)
    return edit if value is edit.value else replace(edit, value=value)


def _written(scope: Scope, seen: bool, path: Path, old: Any, new: Any) -> Any:
    """Check what a value says of hidden nodes, and return it with their strings marked."""
    schema = scope.schema
    if seen and not scope.hides:
        return new
    if schema.parent and schema.kind not in (CONTAINER, LIST):
        needs = Right.CREATE if old is None or schema.kind is LEAF_LIST else Right.UPDATE
        if needs not in scope.rights:
            raise _denied(path)
        is_text = schema.kind is LEAF and isinstance(schema.type, StringType) and not schema.is_key
        return Rewritten(new) if is_text and new is not None else new
    if not seen and not schema.is_implicit and not scope.somewhere & Right.WRITE:
        raise _denied(path)
    if not new or new is old:  # No client can send the stored node itself.
        return new
    result = Node(new)
    entries: dict[SchemaNode, dict[Key, Node]] = {}
    for child, key, value in _instances(new):
        inner = scope.child(child, key)
        if child.is_key or (seen and not inner.hides):
            continue
        before = child_at(old or NOTHING, child, key)
        value = _written(inner, seen and inner.visible, (*path, Step(child, key)), before, value)
        if key is None:
            result[child] = value
        elif child.kind is LIST:
            entries.setdefault(child, {})[key] = value
    for child, updates in entries.items():
        stated: Entries = new[child]
        result[child] = stated.update(updates)
    return result


def _lost(
    scope: Scope, seen: bool, path: Path, old: Node, new: Node, keep: frozenset[Step] = frozenset()
) -> Path | None:
    """Return a hidden node that a replace would erase without naming it.

    What lies in a visible entry that is left out does not count: that is meant to go.
    """
    if old is new or (seen and not scope.hides):
        return None
    for child, key, before in _instances(old):
        inner, step = scope.child(child, key), Step(child, key)
        shown = seen and inner.visible
        if (shown and not inner.hides) or step in keep:
            continue
        after = child_at(new, child, key)
        if after is None:
            written = (*new, *(kept.schema for kept in keep))
            if not child.rivals.isdisjoint(written) or (shown and not child.is_implicit):
                continue
            if not shown:
                return (*path, step)
        if type(before) is Node and (
            lost := _lost(inner, shown, (*path, step), before, after or NOTHING)
        ):
            return lost
    return None


def _erases(policy: Policy, path: Path) -> YangError:
    return YangError(
        Tag.ACCESS_DENIED,
        f"This replace would erase {path[-1].schema.name}, which this user may not read and so"
        " has left out. Use merge (PATCH) to keep it, give it a new value, or delete it by name.",
        _sayable(policy, path),
        app_tag="hidden-data-erased",
    )


def _sayable(policy: Policy, path: Path) -> Path:
    """Return a path up to the first key that the user may not read."""
    for depth, (schema, key) in enumerate(path):
        if key is not None and not policy.scope(path[: depth + 1])[1]:
            return (*path[:depth], Step(schema))
    return path


def check_changes(policy: Policy, old: Node, new: Node) -> None:
    """Check each node that is created, deleted or changed. Raises YangError."""
    for change in changes(old, new):
        scope, _ = policy.scope(change.path)
        if change.old is None:
            refused = _lacking(scope, Right.CREATE, change.path, change.new)
        elif change.new is not None:
            refused = None if Right.UPDATE in scope.rights else change.path
        else:
            refused = _lacking(scope, Right.DELETE, change.path, change.old)
            if refused and _gives_way(change, new):
                continue
        if refused:
            raise _denied(_sayable(policy, refused))


def _lacking(scope: Scope, right: Right, path: Path, value: Any) -> Path | None:
    """Return the first node in a value on which the user lacks a right."""
    if right in scope.throughout:
        return None
    if right not in scope.rights and not scope.schema.is_implicit:
        return path
    for child, key, inner in _instances(value) if type(value) is Node else ():
        if found := _lacking(scope.child(child, key), right, (*path, Step(child, key)), inner):
            return found
    return None


def _gives_way(change: Change, new: Node) -> bool:
    """Whether a node goes because another case was written, which needs no right (3.2.5)."""
    return any(
        not step.schema.rivals.isdisjoint(find(new, change.path[:depth]) or ())
        for depth, step in enumerate(change.path)
    )
