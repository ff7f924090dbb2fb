"""Immutable data trees. Versions share every part that did not change.

A `Node` is the root, a container or a list entry. It maps each child's schema node to a value:
a `Node` for a container, `Entries` for a list, a tuple for a leaf-list, `AnyData`, or a leaf's
value as `keyturn.engine.types` describes it. Stored trees hold no empty list, leaf-list or
non-presence container.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from keyturn.engine.entries import Entries, rank
from keyturn.engine.entries import Node as Node
from keyturn.engine.path_types import InstanceIdentifierType
from keyturn.engine.paths import Key, Path
from keyturn.engine.schema import CONTAINER, LEAF, LEAF_LIST, LIST, Module, SchemaNode
from keyturn.engine.types import IdentityrefType

NOTHING = Node()


class Rewritten(str):
    """A secret written by a user who may not read it.

    It counts as a change even where it equals the old value, so that a guess learns nothing.
    """

    __slots__ = ()


@dataclass(frozen=True)
class AnyData:
    """The content of an anydata or anyxml node, in the one form in which it arrived."""

    xml: str | None = field(default=None, repr=False)
    """The element's content, each child declaring the namespaces that it needs."""
    json: Any = field(default=None, repr=False)
    tree: tuple[SchemaNode, Node] | None = None
    """Modelled data: a node whose children are the content, and that node's schema."""


@dataclass(frozen=True)
class Annotation:
    """A metadata annotation (RFC 7952) to write on a node."""

    module: Module
    name: str
    value: object
    """A boolean or an `Identity`."""


@dataclass(frozen=True)
class Annotated:
    """A value in a reply, with its annotation."""

    value: Any
    annotation: Annotation


def same_value(old: Any, new: Any) -> bool:
    """Whether writing `new` over `old` leaves a leaf, leaf-list or anydata as it was."""
    if old is new:
        return True
    if type(old) is tuple and type(new) is tuple:
        return len(old) == len(new) and all(map(same_value, old, new))
    # True equals 1 in Python, but not in a union.
    return old == new and type(new) is not Rewritten and (type(old) is bool) == (type(new) is bool)


def is_void(schema: SchemaNode, value: Any) -> bool:
    """Whether a value says nothing, and so is left out of a stored tree."""
    if value is None:
        return True
    kind = schema.kind
    return (kind is LIST or kind is LEAF_LIST or schema.is_implicit) and not value


def keeps_order(schema: SchemaNode) -> bool:
    """Whether a list or leaf-list stays in the order given. Others are sorted."""
    return schema.user_ordered or not schema.config


@cache
def keeps_encoding(schema: SchemaNode) -> bool:
    """Whether a list's entries cache their encodings: the outermost lists' do, and no others."""
    return all(above.kind is not LIST for above in schema.lineage()[:-1])


def leaf_list(schema: SchemaNode, values: Iterable[Any]) -> tuple[Any, ...]:
    items = tuple(values)
    return items if keeps_order(schema) else tuple(sorted(items, key=lambda v: rank((v,))))


def key_of(schema: SchemaNode, entry: Node) -> Key:
    return tuple([entry[leaf] for leaf in schema.keys])


def child_at(node: Node, schema: SchemaNode, key: Key | None) -> Any:
    """Return one child, or one entry of it, or None."""
    value = node.get(schema)
    if value is None or key is None:
        return value
    if schema.kind is LIST:
        return value.get(key)
    return key[0] if key[0] in value else None


def find(root: Node, path: Path) -> Any:
    """Return the value at a path, or None. Defaults are not filled in."""
    value: Any = root
    for schema, key in path:
        if (value := child_at(value, schema, key)) is None:
            break
    return value


def count_entries(schema: SchemaNode, value: Any, most: int) -> int:
    """Return how many list entries lie below a node at any depth, stopping soon after `most`."""
    count = 0
    for child, inner in value.items() if schema.has_list else ():
        if child.kind is LIST:
            count += len(inner)
        if child.has_list:
            for node in inner.values() if child.kind is LIST else (inner,):
                if count > most:
                    return count
                count += count_entries(child, node, most - count)
    return count


def leaf_value(node: Node, leaf: SchemaNode) -> Any:
    """Return the value of a leaf or leaf-list child, or else its default, or None."""
    return node.get(leaf, leaf.default)


def build(schema: SchemaNode, members: Mapping[str, Any]) -> Node:
    """Return a node from values that the program made itself, without checking them.

    Names are as in JSON. A container is a dict, and a list an iterable of dicts; a ready `Node`
    or `Entries` is taken as it is. An identity may be `module:name`, and an instance-identifier
    its JSON form. None is left out.
    """
    node = Node()
    children = schema.by_member
    for name, value in members.items():
        if value is None:
            continue
        child = children[name]
        kind = child.kind
        if kind is LEAF:
            node[child] = _named(child, value) if child.type.uses_prefixes else value
            continue
        if kind is CONTAINER and type(value) is not Node:
            value = build(child, value)
        elif kind is LIST and not isinstance(value, Entries):
            value = _build_entries(child, value)
        elif kind is LEAF_LIST:
            value = leaf_list(child, (_named(child, item) for item in value))
        if not is_void(child, value):
            node[child] = value
    return node


def _named(leaf: SchemaNode, value: Any) -> Any:
    if type(value) is str:
        member = leaf.type.member_for(value)
        if isinstance(member, IdentityrefType):
            return member.allowed[value]
        if isinstance(member, InstanceIdentifierType):
            return member.parse(value, member.schema.json_prefixes())
    return value


def _build_entries(schema: SchemaNode, rows: Iterable[Mapping[str, Any] | Node]) -> Entries:
    entries = {}
    for position, row in enumerate(rows):
        entry = row if isinstance(row, Node) else build(schema, row)
        entries[key_of(schema, entry) if schema.keys else (position,)] = entry
    return Entries.of(entries, ordered=keeps_order(schema))
