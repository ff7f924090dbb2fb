"""A tree as one reader sees it: with state and defaults, and without what is hidden from them.

Filters and XPath move over a view with cursors, so they cannot see what the reader may not, and
state that they do not visit is never computed.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property
from typing import Any

from keyturn.engine.budget import Budget
from keyturn.engine.entries import Entries
from keyturn.engine.paths import Key, Path, Step
from keyturn.engine.schema import LEAF_LIST, LIST, Case, Schema, SchemaNode, When
from keyturn.engine.tree import NOTHING, Annotation, Node, build, same_value


class Defaults(StrEnum):
    """The retrieval modes of RFC 6243."""

    EXPLICIT = "explicit"
    TRIM = "trim"
    REPORT_ALL = "report-all"
    REPORT_ALL_TAGGED = "report-all-tagged"


class Gate:
    """Decides what a reader sees below one node. This base class hides nothing."""

    def enter(self, schema: SchemaNode, key: Key | None) -> Gate | None:
        """Return the gate for a child, or for one entry of it; None if it is hidden."""
        return self

    def hides_below(self, schema: SchemaNode) -> bool:
        """Whether anything inside the node that this gate was returned for may be hidden."""
        return False


OPEN = Gate()


Provider = Callable[["Cursor"], Mapping[str, Any] | Node]
"""Returns state children of one configured node, in the form that `tree.build` takes.

The cursor has that node's stored `value`, its `key` and its `parent`; `cursor.view.now` and
`cursor.view.memo` are shared by the whole read. A provider may be called on any thread.
"""

ContentCache = Callable[["Cursor", Callable[[], Node | None]], Node | None]
"""Returns the whole content of one node: from the function that computes it, or from memory.

Content depends on the view's settings and on the cursor's gate; equal gates hide the same.
"""


class StateProviders:
    """Says who computes each of the outermost `config false` nodes."""

    def __init__(self) -> None:
        self.by_node: dict[SchemaNode, Provider] = {}
        self.caches: dict[SchemaNode, ContentCache] = {}

    def provide(self, parent: SchemaNode, names: Iterable[str], provider: Provider) -> None:
        """Register the provider of some children of the root, a container or a list's entries.

        It is called once for each instance of `parent` of which one of them is wanted.
        """
        for name in names:
            self.by_node[parent / name] = provider


@dataclass(eq=False)
class View:
    schema: Schema
    tree: Node
    config: bool = True
    """False leaves out configuration, but for the keys that state needs."""
    state: StateProviders | None = None
    secrets: bool = True
    gate: Gate = OPEN
    defaults: Defaults = Defaults.EXPLICIT
    default_mark: Annotation | None = None
    """What to write on values that are there by default."""
    budget: Budget | None = None
    now: float = field(default_factory=time.time)
    memo: dict[object, Any] = field(default_factory=dict)
    in_mirror: bool = False

    def __post_init__(self) -> None:
        self.fills_defaults = self.defaults in (Defaults.REPORT_ALL, Defaults.REPORT_ALL_TAGGED)
        self.deciding: set[tuple[Path, SchemaNode]] = set()

    def spend(self, entries: int) -> None:
        """Say that the read is about to visit so many list entries. May raise OverBudget."""
        if self.budget:
            self.budget.spend(entries)

    @property
    def root(self) -> Cursor:
        return Cursor(self, None, self.schema.root, None, self.tree, self.gate)

    @cached_property
    def accessible(self) -> View:
        """The configuration as must and when see it (RFC 7950 6.4.1): whole, with defaults."""
        return View(self.schema, self.tree, defaults=Defaults.REPORT_ALL)

    def find(self, path: Path) -> list[Cursor]:
        """Return the node at a path, or all entries if its last step has no key."""
        cursors = [self.root]
        for schema, key in path:
            cursors = [found for cursor in cursors for found in cursor.select(schema, key)]
        return cursors


def case_is_active(node: Node, cases: tuple[Case, ...]) -> bool:
    """Whether each of some nested cases is chosen, by data or by default."""
    for case in cases:
        if case.members.isdisjoint(node) and (
            case.choice.default is not case or not case.choice.members.isdisjoint(node)
        ):
            return False
    return True


class Cursor:
    """One container, list entry, leaf or leaf-list entry in a view.

    `value` is as stored: only `select`, `children` and `keyturn.engine.content` apply the view.
    """

    __slots__ = ("by_default", "gate", "key", "parent", "provided", "schema", "value", "view")

    def __init__(
        self,
        view: View,
        parent: Cursor | None,
        schema: SchemaNode,
        key: Key | None,
        value: Any,
        gate: Gate = OPEN,
        by_default: bool = False,
    ) -> None:
        self.view = view
        self.parent = parent
        self.schema = schema
        self.key = key
        self.value = value
        self.gate = gate
        self.by_default = by_default
        self.provided: dict[Provider, Node] | None = None

    @property
    def path(self) -> Path:
        return (*self.parent.path, Step(self.schema, self.key)) if self.parent else ()

    def children(self) -> Iterator[Cursor]:
        for schema in (*self.schema.children, *(m for m in self.schema.mirrors if m.is_defined)):
            yield from self.select(schema)

    def select(self, schema: SchemaNode, key: Key | None = None) -> list[Cursor]:
        """Return the visible instances of one child: all of them, or the one with this key."""
        if schema.original:
            return self._mirror(schema, schema.original)
        value, by_default = self.lookup(schema)
        if value is None:
            return []
        found: list[tuple[Key | None, Any]] = [(None, value)]
        if schema.kind is LIST:
            entries: Entries = value
            self.view.spend(len(entries) if key is None else 1)
            found = list(entries.items()) if key is None else [(key, entries.get(key))]
        elif schema.kind is LEAF_LIST:
            found = [((item,), item) for item in value if key is None or item == key[0]]
        view, enter = self.view, self.gate.enter
        return [
            Cursor(view, self, schema, its_key, item, gate, by_default)
            for its_key, item in found
            if item is not None and (gate := enter(schema, its_key)) is not None
        ]

    def _mirror(self, mirror: SchemaNode, original: SchemaNode) -> list[Cursor]:
        if self.view.state is None or (gate := self.gate.enter(mirror, None)) is None:
            return []
        view = self.view
        if view.secrets or not view.config or mirror.is_defined:
            view = replace(view, config=True, secrets=False, in_mirror=mirror.is_defined)
        found = Cursor(view, None, self.schema, None, self.value).select(original)
        return [Cursor(view, self, mirror, None, one.value, gate) for one in found]

    def lookup(self, schema: SchemaNode) -> tuple[Any, bool]:
        """Return a child's whole value before access control, and whether it is a default."""
        view = self.view
        if schema.secret and not view.secrets:
            return None, False
        if schema.config or not (self.schema.config or self.schema.original):
            if schema.config and not (view.config or schema.has_state or schema.is_key):
                return None, False
            value = self.value.get(schema)
        else:
            value = self._state(schema)
            if value is None:
                return None, False
        if value is not None:
            if view.defaults is Defaults.TRIM and same_value(schema.default, value):
                return None, False
            return value, False
        if view.fills_defaults and schema.default is not None:
            return (schema.default, True) if self.admits(schema) else (None, False)
        if schema.is_implicit and (view.fills_defaults or (view.state and schema.has_state)):
            return (NOTHING, True) if self.admits(schema) else (None, False)
        return None, False

    def _state(self, schema: SchemaNode) -> Any:
        state = self.view.state
        provider = state.by_node.get(schema) if state else None
        if provider is None or (schema.only_mirrored and not self.view.in_mirror):
            return None
        if self.provided is None:
            self.provided = {}
        node = self.provided.get(provider)
        if node is None:
            made = provider(self)
            node = made if isinstance(made, Node) else build(self.schema, made)
            self.provided[provider] = node
        return node.get(schema)

    def admits(self, schema: SchemaNode) -> bool:
        """Whether a child's case is chosen and its when statements hold."""
        return case_is_active(self.value, schema.cases) and self.failing_when(schema) is None

    def failing_when(self, schema: SchemaNode) -> When | None:
        """Return the first when statement of a child that is false."""
        if not schema.whens:
            return None
        here = self._accessible()
        # A condition that reaches the default of its own node does not see that default.
        mark = (self.path, schema)
        if mark in here.view.deciding:
            return schema.whens[0]
        here.view.deciding.add(mark)
        try:
            stand_in = Cursor(here.view, here, schema, None, NOTHING)
            for when in schema.whens:
                if not when.condition.is_true(here if when.on_parent else stand_in):
                    return when
            return None
        finally:
            here.view.deciding.discard(mark)

    def _accessible(self) -> Cursor:
        view = self.view
        if (
            view.fills_defaults
            and view.secrets
            and view.config
            and view.gate is OPEN
            and not view.state
        ):
            return self
        if self.parent is None:
            return view.accessible.root
        parent = self.parent._accessible()
        return Cursor(
            parent.view, parent, self.schema.original or self.schema, self.key, self.value
        )
