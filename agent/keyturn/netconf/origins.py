"""Origin annotations and origin filters on the operational datastore (RFC 8526 3.1.1)."""

from collections.abc import Sequence
from typing import Any

from keyturn.engine.entries import Entries
from keyturn.engine.schema import CONTAINER, LIST, Identity, Schema, SchemaNode
from keyturn.engine.tree import Annotated, Annotation, Node


class Origins:
    """Configuration in use is either `intended` or, where nobody set it, `default`.

    The tree to `apply` this to must have been read with `default` as its default mark.
    """

    def __init__(
        self,
        schema: Schema,
        *,
        only: Sequence[Identity],
        without: Sequence[Identity],
        annotate: bool,
        default_mark: Annotation | None,
    ) -> None:
        def origin(name: str) -> tuple[Annotation, bool]:
            identity = schema.identities[f"ietf-origin:{name}"]
            lineage = identity.ancestors | {identity}
            passes = not lineage.isdisjoint(only) if only else lineage.isdisjoint(without)
            return Annotation(identity.module, "origin", identity), passes

        self._intended, self._keeps_intended = origin("intended")
        self.default, self._keeps_default = origin("default")
        self._annotate = annotate
        self._default_mark = default_mark

    def apply(self, tree: Node) -> Node:
        keeps_all = self._keeps_intended and self._keeps_default
        if self._default_mark or not (self._annotate and keeps_all):
            tree = self._children(tree)
        if not self._annotate:
            return tree
        # An origin is inherited, so it is written only at the top and where it differs.
        return Node(
            (top, Annotated(v, self._intended) if top.config and type(v) is not Annotated else v)
            for top, v in tree.items()
        )

    def _children(self, node: Node) -> Node:
        kept = ((child, self._value(child, value)) for child, value in node.items())
        return Node((child, value) for child, value in kept if value is not None)

    def _value(self, schema: SchemaNode, value: Any) -> Any:
        if type(value) is Annotated:
            return (
                self._by_default(value.value) if self._keeps_default or not schema.config else None
            )
        if schema.kind is CONTAINER:
            return self._interior(schema, value)
        if schema.kind is LIST:
            found = ((key, self._interior(schema, entry)) for key, entry in value.items())
            entries = {key: entry for key, entry in found if entry is not None}
            return Entries.of(entries, ordered=True) if entries else None
        return value if self._keeps_intended or schema.is_key or not schema.config else None

    def _by_default(self, value: Any) -> Any:
        if self._default_mark:
            value = Annotated(value, self._default_mark)
        return Annotated(value, self.default) if self._annotate else value

    def _interior(self, schema: SchemaNode, node: Node) -> Node | None:
        kept = self._children(node)
        if len(kept) > len(schema.keys) or not schema.config:
            return kept
        emptied = schema.is_implicit and bool(node)
        return kept if self._keeps_intended and not emptied else None
