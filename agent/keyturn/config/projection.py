"""The part of a configuration that belongs in a file: no secret, and nothing of a rollover's."""

from collections.abc import Iterator
from typing import Any

from keyturn.engine.codec.reading import collect
from keyturn.engine.paths import Path, Step
from keyturn.engine.schema import LEAF, LIST, Schema, SchemaNode
from keyturn.engine.tree import Node, is_void
from keyturn.platforms.plan_marks import split_plan, with_plan


def leaves(path: Path, value: Any) -> Iterator[tuple[Path, Any]]:
    """Yield each leaf and leaf-list of a value, which is one entry if it is a list's."""
    if not isinstance(value, Node):
        yield from [(path, value)] * (value is not None)
        return
    for child, inner in value.items():
        for key, entry in inner.items() if child.kind is LIST else [(None, inner)]:
            yield from leaves((*path, Step(child, key)), entry)


class Projection:
    """Selections are known by their leaves' names, so that any consumer's are treated alike."""

    def __init__(self, schema: Schema) -> None:
        self.chain = schema / "ietf-key-chain:key-chains/key-chain"
        self.keys, self._description = self.chain / "key", self.chain / "description"
        nodes = [each for each in schema.root.walk() if each.config]
        self.bindings = {each for each in nodes if each.name == "key-chain" and each.kind is LEAF}
        beside = [node for each in self.bindings if each.parent for node in each.parent.children]
        self.active_keys = {each for each in beside if each.name == "active-key"}
        self.accept_keys = {each for each in beside if each.name == "accept-key"}
        self.hidden = {self.keys, *self.accept_keys, *(each for each in nodes if each.secret)}

    def _is_key_id(self, schema: SchemaNode, value: Any) -> bool:
        return schema in self.active_keys and isinstance(value, int)

    def of(self, schema: SchemaNode, value: Any) -> Any:
        """Return what a file has of a container, an entry or a leaf, or None."""
        if schema in self.hidden or self._is_key_id(schema, value):
            return None
        if schema is self._description and value:
            return split_plan(value)[0] or None
        if not isinstance(value, Node):
            return value
        kept = Node()
        for child, inner in value.items():
            if child.kind is LIST and child not in self.hidden:
                part = collect(child, [self.of(child, entry) for entry in inner.values()])
            else:
                part = self.of(child, inner)
            if not is_void(child, part):
                kept[child] = part
        return kept

    def left_out(self, tree: Node) -> Path | None:
        """Return the first leaf of a tree that has no place in a file."""
        for path, value in leaves((), tree):
            is_id = self._is_key_id(path[-1].schema, value)
            if is_id or any(step.schema in self.hidden for step in path):
                return path
        return None

    def with_mark(self, schema: SchemaNode, stored: Any, wanted: Any) -> Any:
        """Return a leaf's value from a file, with what a rollover has added to the stored one."""
        plan = split_plan(stored)[1] if schema is self._description and stored else None
        return with_plan(wanted or "", plan) if plan else wanted
