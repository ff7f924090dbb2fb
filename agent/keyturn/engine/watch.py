"""Finds the places where an edit may have broken a constraint, without visiting the others."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from keyturn.engine.diff import changed_entries
from keyturn.engine.path_types import InstanceIdentifierType
from keyturn.engine.schema import CONTAINER, LEAF, LIST, LeafType, SchemaNode
from keyturn.engine.tree import NOTHING, Node
from keyturn.engine.types import LeafrefType, UnionType
from keyturn.engine.view import Cursor
from keyturn.engine.xpath.dependencies import Reach

Site = tuple[Cursor, SchemaNode | None, Any]
"""A node, the child of it to check (None for the node's choices), and that child's old value.

The old value is None where all of the child must be checked.
"""


def references(kind: LeafType) -> Iterator[LeafrefType | InstanceIdentifierType]:
    """Yield the members of a type whose values must name a node that exists."""
    if isinstance(kind, LeafrefType | InstanceIdentifierType):
        if kind.require_instance:
            yield kind
    elif isinstance(kind, UnionType):
        for member in kind.members:
            yield from references(member)


def _reads(node: SchemaNode, whens_only: bool) -> set[SchemaNode]:
    """Return every node that the expressions on a node can read."""
    assert node.parent is not None
    visited: set[SchemaNode] = set()
    starts = [(when.condition, node.parent if when.on_parent else node) for when in node.whens]
    if not whens_only:
        starts += [(must.condition, node) for must in node.musts]
        for reference in references(node.type) if hasattr(node, "type") else ():
            if isinstance(reference, LeafrefType):
                starts.append((reference.path, node))
            else:
                visited.update((node.lineage()[0].parent or node).walk())
    for xpath, context in starts:
        Reach(context, visited).follow(xpath.expression, {context})
    return visited


def _dependencies(node: SchemaNode, whens_only: bool) -> set[SchemaNode]:
    """Return what a node's expressions read, and what makes the defaults among that appear."""
    found: set[SchemaNode] = set()
    fresh = _reads(node, whens_only)
    while fresh:
        found |= fresh
        defaults = [other for other in fresh if other.has_default and other.parent]
        fresh = set().union(*(_reads(other, True) for other in defaults))
        fresh.update(*(case.choice.members for other in defaults for case in other.cases))
        fresh -= found
    return found


def _is_only_mandatory(node: SchemaNode | None) -> bool:
    if node is None or node.kind is not LEAF:
        return False
    return not (node.whens or node.musts or any(references(node.type)))


def _common_ancestor(nodes: Iterable[SchemaNode], root: SchemaNode) -> SchemaNode:
    common = root
    for level in zip(*(node.lineage() for node in nodes), strict=False):
        if any(node is not level[0] for node in level):
            break
        common = level[0]
    return common


class Watch:
    """The constrained nodes under one top, and what each of them depends on."""

    def __init__(
        self, top: SchemaNode, constrained: Callable[[SchemaNode], bool], *, whens_only: bool
    ) -> None:
        self._top = top
        self._subjects: dict[SchemaNode, list[SchemaNode | None]] = {}
        self._anchored: dict[SchemaNode, list[tuple[SchemaNode, set[SchemaNode]]]] = {}
        self._watched: set[SchemaNode] = set()
        for node in top.walk():
            if node.config is not top.config:
                continue
            if not whens_only and any(choice.mandatory for choice in node.choices):
                self._subjects.setdefault(node, []).append(None)
            if node is top or node.parent is None or not constrained(node):
                continue
            self._subjects.setdefault(node.parent, []).append(node)
            if top.config and (reads := _dependencies(node, whens_only)):
                scope = _common_ancestor({*reads, node.parent}, top)
                self._anchored.setdefault(scope, []).append((node, reads))
                self._watched |= reads
        self._below_subjects = self._ways_to(self._subjects)
        self._below_any = self._ways_to({*self._subjects, *self._watched})
        self._only_mandatory = {
            node: frozenset(subjects)
            for node, subjects in self._subjects.items()
            if node.kind is LIST
            and node not in self._below_subjects
            and all(map(_is_only_mandatory, subjects))
        }

    @staticmethod
    def _ways_to(nodes: Iterable[SchemaNode]) -> dict[SchemaNode | None, list[SchemaNode]]:
        ways: dict[SchemaNode | None, dict[SchemaNode, None]] = {}
        for node in nodes:
            for step in node.lineage():
                ways.setdefault(step.parent, {})[step] = None
        return {
            parent: sorted(steps, key=lambda step: step.member) for parent, steps in ways.items()
        }

    def is_touched(self, old: Node, new: Node) -> bool:
        """Whether two versions of the top may have any sites. Most edits are far from all."""
        if self._top in self._subjects:
            return True
        for child in self._below_any.get(self._top, ()):
            if old.get(child) is not new.get(child) or child.cases:
                return True
        return False

    def sites(self, top: Cursor, old: Node | None) -> Iterator[Site]:
        """Yield what to check, given that `old` was valid. Without it, that is everything."""
        return self._fresh(top) if old is None else self._changed(top, old, set())

    def _fresh(self, cursor: Cursor) -> Iterator[Site]:
        for subject in self._subjects.get(cursor.schema, ()):
            yield cursor, subject, None
        for child in self._below_subjects.get(cursor.schema, ()):
            if not self._is_complete(child, cursor.value.get(child)):
                for inner in cursor.select(child):
                    yield from self._fresh(inner)

    def _is_complete(self, schema: SchemaNode, value: Any) -> bool:
        """Whether these are entries that need only have certain leaves, and all have them."""
        needed = self._only_mandatory.get(schema)
        if needed is None or value is None:
            return False
        return all(map(needed.issubset, value.values()))

    def _changed(self, cursor: Cursor, old: Node, changed: set[SchemaNode]) -> Iterator[Site]:
        node = cursor.value
        for subject in self._subjects.get(cursor.schema, ()):
            if subject is None or subject not in node:
                yield cursor, subject, None
            elif node[subject] is not old.get(subject):
                yield cursor, subject, old.get(subject)
        for child in self._below_any.get(cursor.schema, ()):
            before, after = old.get(child), node.get(child)
            if before is after:
                # An absent container comes into being when its case is chosen.
                if after is None and child.is_implicit and child.cases:
                    yield from self._appeared(cursor.select(child))
            elif child.kind is LIST:
                for key, old_entry, entry in changed_entries(before, after):
                    inner = Cursor(cursor.view, cursor, child, key, entry)
                    yield from self._instance(inner, old_entry, changed)
                if child.user_ordered:
                    changed.add(child)
            elif child.kind is CONTAINER:
                inner = next(
                    iter(cursor.select(child)), Cursor(cursor.view, cursor, child, None, None)
                )
                always_there = child.is_implicit and not child.cases and not child.whens
                yield from self._instance(
                    inner, before or NOTHING if always_there else before, changed
                )
            else:
                changed.add(child)
        for subject, reads in self._anchored.get(cursor.schema, ()):
            if not reads.isdisjoint(changed):
                yield from self._all_of(cursor, subject)

    def _instance(
        self, cursor: Cursor, old: Node | None, changed: set[SchemaNode]
    ) -> Iterator[Site]:
        if old is not None and cursor.value is not None:
            yield from self._changed(cursor, old, changed)
            return
        if cursor.schema not in changed or cursor.schema.user_ordered:
            changed.update(cursor.schema.walk())
        if cursor.value is not None:
            yield from self._fresh(cursor)

    def _appeared(self, cursors: list[Cursor]) -> Iterator[Site]:
        for cursor in cursors:
            yield from self._fresh(cursor)

    def _all_of(self, scope: Cursor, subject: SchemaNode) -> Iterator[Site]:
        parents = [scope]
        for step in subject.lineage()[len(scope.schema.lineage()) : -1]:
            parents = [inner for parent in parents for inner in parent.select(step)]
        for parent in parents:
            yield parent, subject, None
            if subject.is_implicit and subject not in parent.value:
                yield from self._appeared(parent.select(subject))
