"""How two configurations differ in what a file holds: as edits, as JSON and as text."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import orjson

from keyturn.config.projection import Projection
from keyturn.engine.codec.json_reader import JsonReader
from keyturn.engine.codec.json_writer import JsonWriter
from keyturn.engine.diff import changes
from keyturn.engine.edit import Edit, Insert, Operation, Where
from keyturn.engine.paths import Key, Path, Step, format_path
from keyturn.engine.schema import ANYDATA, LIST, Schema, SchemaNode
from keyturn.engine.tree import Node, find, same_value
from keyturn_common.text import printable


@dataclass(frozen=True, slots=True)
class Difference:
    path: Path
    old: Any
    new: Any
    is_order: bool = False
    """Then `path` is a whole list, and `old` and `new` are its entries' keys."""

    def reversed(self) -> "Difference":
        return Difference(self.path, self.new, self.old, self.is_order)


def between(projection: Projection, old: Node, new: Node) -> Iterator[Difference]:
    ordered: dict[Path, None] = {}
    for change in changes(old, new, but=projection.hidden):
        schema = change.path[-1].schema
        if schema.user_ordered:
            ordered[*change.path[:-1], Step(schema)] = None
        before, after = (projection.of(schema, each) for each in (change.old, change.new))
        if not change.moved and not same_value(before, after):
            yield Difference(change.path, before, after)
    for path in ordered:
        orders = [_keys(path, tree) for tree in (old, new)]
        if not (_follows(*orders) and _follows(*reversed(orders))):
            yield Difference(path, orders[0], orders[1], is_order=True)


def _keys(path: Path, tree: Node) -> list[Key]:
    found = find(tree, path) or ()
    return list(found) if path[-1].schema.kind is LIST else [(each,) for each in found]


def _follows(old: list[Key], new: list[Key]) -> bool:
    """Whether the order is what comes of removing entries, and adding at most one at the end."""
    had, has = set(old), set(new)
    added = [key for key in new if key not in had]
    return len(added) < 2 and new == [key for key in old if key in has] + added


def as_edits(differences: Iterable[Difference]) -> list[Edit]:
    """Removals come first, since a new case of a choice would take its rivals away."""
    removals, writes, moves = [], [], []
    for each in differences:
        if each.is_order:
            paths = ((*each.path[:-1], Step(each.path[-1].schema, key)) for key in each.new)
            moves += [Edit(path, Operation.NONE, insert=Insert(Where.LAST)) for path in paths]
        elif each.new is None:
            removals.append(Edit(each.path, Operation.REMOVE))
        else:
            writes.append(Edit(each.path, Operation.REPLACE, each.new))
    return [*removals, *writes, *moves]


class Coder:
    """The JSON is stored. It has the path twice, so that it can be shown without a schema."""

    def __init__(self, schema: Schema) -> None:
        self._root, self._reader, self._writer = schema.root, JsonReader(schema), JsonWriter(schema)

    def encode(self, each: Difference) -> bytes:
        schema = each.path[-1].schema
        steps = [(node.member, key and _key_json(node, key)) for node, key in each.path]
        if each.is_order:
            values = [[_key_json(schema, key) for key in keys] for keys in (each.old, each.new)]
        else:
            values = [self._json(schema, value) for value in (each.old, each.new)]
        return orjson.dumps([format_path(each.path), *values, steps, each.is_order])

    def _json(self, schema: SchemaNode, value: Any) -> Any:
        if isinstance(value, Node):
            return self._writer.object(schema, value)
        if value is None:
            return None
        return self._writer.anydata(value) if schema.kind is ANYDATA else schema.type.to_json(value)

    def decode(self, stored: list[Any]) -> Difference:
        """Raises YangError if the modules have changed since."""
        _, old, new, steps, is_order = stored
        path: Path = ()
        schema = self._root
        for member, key in steps:
            schema = self._reader.child_of(schema, member)
            path = (*path, Step(schema, key and self._key(schema, key)))
        if is_order:
            old, new = ([self._key(schema, key) for key in keys] for keys in (old, new))
        else:
            old, new = (None if it is None else self._reader.value(schema, it) for it in (old, new))
        return Difference(path, old, new, is_order)

    def _key(self, schema: SchemaNode, given: list[Any]) -> Key:
        return tuple(map(self._reader.value, schema.keys or (schema,), given))


def _key_json(schema: SchemaNode, key: Key) -> list[Any]:
    return [leaf.type.to_json(it) for leaf, it in zip(schema.keys or (schema,), key, strict=True)]


def as_text(stored: Iterable[list[Any]]) -> str:
    return "".join(
        f"{sign} {printable(path)}{' in the order' * is_order}: "
        f"{json.dumps(value, ensure_ascii=False)}\n"
        for path, old, new, _, is_order in stored
        for sign, value in (("-", old), ("+", new))
        if value is not None
    )
