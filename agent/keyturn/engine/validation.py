"""The constraints of RFC 7950 section 8, with the errors of its section 15."""

from __future__ import annotations

from typing import Any

from keyturn.engine.diff import changed_entries
from keyturn.engine.edit import Edit, Operation, apply_edits
from keyturn.engine.errors import Tag, YangError, quote
from keyturn.engine.path_types import InstanceIdentifierType
from keyturn.engine.paths import Path, Step
from keyturn.engine.schema import LEAF_LIST, LIST, LeafType, Schema, SchemaNode
from keyturn.engine.tree import Node, find
from keyturn.engine.types import LeafrefType, UnionType
from keyturn.engine.view import Cursor, Defaults, View, case_is_active
from keyturn.engine.watch import Watch, references
from keyturn.engine.xpath.syntax import Axis, Location, Root


def _refers(node: SchemaNode) -> bool:
    return hasattr(node, "type") and any(references(node.type))


def _is_constrained(node: SchemaNode) -> bool:
    counted = node.mandatory or node.min_elements or node.max_elements is not None
    return bool(counted or node.unique or node.musts or node.whens or _refers(node))


class Validator:
    """Checks configuration at a cost that follows the change. Raises YangError."""

    def __init__(self, schema: Schema) -> None:
        self._schema = schema
        self._whens = Watch(schema.root, lambda node: bool(node.whens), whens_only=True)
        self._watches = {schema.root: Watch(schema.root, _is_constrained, whens_only=False)}
        self._referring = {node for node in schema.root.walk() if _refers(node)}

    def _view(self, tree: Node) -> View:
        return View(self._schema, tree, defaults=Defaults.REPORT_ALL)

    def settle(self, old: Node, new: Node) -> Node:
        """Return `new` without the nodes whose when the edit made false (RFC 7950 8.2).

        Writing such a node is an error.
        """
        if not self._whens.is_touched(old, new):
            return new
        previous, edited = old, new
        while True:
            stale = []
            for parent, child, _ in self._whens.sites(self._view(new).root, previous):
                if child and child in parent.value and parent.failing_when(child):
                    path = (*parent.path, Step(child))
                    if find(old, path) is not find(edited, path):
                        _check_when(parent, child)
                    stale += [Edit(one.path, Operation.REMOVE) for one in parent.select(child)]
            if not stale:
                return new
            previous, new = new, apply_edits(new, stale)

    def validate(self, tree: Node, valid: Node | None = None) -> None:
        """Check a whole configuration, or only how it differs from one known to be `valid`."""
        if tree is not valid:
            self._run(self._view(tree).root, valid)

    def validate_operation(self, tree: Node, path: Path, parameters: Node) -> None:
        """Check the input, output or notification at the end of a path, against a tree."""
        view, schema = self._view(tree), path[-1].schema
        parents = view.find(path[:-1])
        if not parents:
            message = f"There is no such {path[-2].schema.name}."
            raise YangError(Tag.DATA_MISSING, message, path[:-1])
        _check_when(parents[0], schema)
        if schema not in self._watches:
            self._watches[schema] = Watch(schema, _is_constrained, whens_only=False)
            self._referring.update(filter(_refers, schema.walk()))
        top = Cursor(view, parents[0], schema, None, parameters)
        self._run(top, None)
        _check_musts(top)

    def _run(self, top: Cursor, old: Node | None) -> None:
        for parent, child, before in self._watches[top.schema].sites(top, old):
            if child is None:
                _check_choices(parent)
                continue
            value = parent.value.get(child)
            if value is None:
                _check_absent(parent, child)
            elif child.whens:
                _check_when(parent, child)
            if value is not None and (child.kind is LIST or child.kind is LEAF_LIST):
                _check_count(parent, child, len(value))
                _check_unique(parent, child)
            if child.musts or child in self._referring:
                for instance in _instances(parent, child, before):
                    _check_musts(instance)
                    if child in self._referring and not _resolves(child.type, instance):
                        raise _dangling(instance)


def _instances(parent: Cursor, child: SchemaNode, before: Any) -> list[Cursor]:
    if child.kind is not LIST or before is None:
        return parent.select(child)
    changed = changed_entries(before, parent.value[child])
    return [Cursor(parent.view, parent, child, key, entry) for key, _, entry in changed if entry]


def _check_when(parent: Cursor, child: SchemaNode) -> None:
    if when := parent.failing_when(child):
        raise YangError(
            Tag.UNKNOWN_ELEMENT,
            f"{child.name} is allowed only when {when.condition.text}.",
            (*parent.path, Step(child)),
            info={"bad-element": child.name},
        )


def _is_required(parent: Cursor, child: SchemaNode) -> bool:
    """A default case does not make its nodes mandatory: only data in a case does."""
    chosen = all(not case.members.isdisjoint(parent.value) for case in child.cases)
    return chosen and parent.failing_when(child) is None


def _check_absent(parent: Cursor, child: SchemaNode) -> None:
    if not (child.mandatory or child.min_elements) or not _is_required(parent, child):
        return
    _check_count(parent, child, 0)
    raise YangError(
        Tag.MISSING_ELEMENT,
        f"{child.name} is mandatory{f' in {parent.schema.name}' if parent.parent else ''}.",
        (*parent.path, Step(child)),
        info={"bad-element": child.name},
    )


def _check_choices(parent: Cursor) -> None:
    for choice in parent.schema.choices:
        if (
            choice.mandatory
            and choice.config is parent.schema.config
            and choice.members.isdisjoint(parent.value)
            and case_is_active(parent.value, choice.within)
            and all(when.condition.is_true(parent) for when in choice.whens)
        ):
            names = ", ".join(c.name for c in parent.schema.children if c in choice.members)
            raise YangError(
                Tag.DATA_MISSING,
                f"The choice {choice.name} is mandatory: give one of {names}.",
                parent.path,
                app_tag="missing-choice",
                info={"missing-choice": choice.name},
            )


def _check_count(parent: Cursor, child: SchemaNode, count: int) -> None:
    if count < child.min_elements:
        bound, app_tag = f"least {child.min_elements}", "too-few-elements"
    elif child.max_elements is not None and count > child.max_elements:
        bound, app_tag = f"most {child.max_elements}", "too-many-elements"
    else:
        return
    message = f"{child.name} must have at {bound} entries, and would have {count}."
    raise YangError(Tag.OPERATION_FAILED, message, (*parent.path, Step(child)), app_tag=app_tag)


def _check_unique(parent: Cursor, child: SchemaNode) -> None:
    for ways in child.unique:
        seen = set()
        for entry in parent.select(child):
            leaves = [leaf for way in ways for leaf in _descend(entry, way)]
            values = tuple(leaf.value for leaf in leaves)
            if len(leaves) == len(ways) and values in seen:
                names = " and ".join(leaf.schema.name for leaf in leaves)
                raise YangError(
                    Tag.OPERATION_FAILED,
                    f"Another {child.name} has the same {names}, which must be unique.",
                    entry.path,
                    app_tag="data-not-unique",
                    info={"non-unique": leaves[0].path},
                )
            seen.add(values)


def _descend(cursor: Cursor, way: tuple[SchemaNode, ...]) -> list[Cursor]:
    found = [cursor]
    for step in way:
        found = [inner for outer in found for inner in outer.select(step)]
    return found


def _check_musts(node: Cursor) -> None:
    for must in node.schema.musts:
        if not must.condition.is_true(node):
            message = must.message or f"{node.schema.name} must satisfy {must.condition.text}."
            app_tag = must.app_tag or "must-violation"
            raise YangError(Tag.OPERATION_FAILED, message, node.path, app_tag=app_tag)


def _resolves(kind: LeafType, leaf: Cursor) -> bool:
    """Whether a leaf's value is of a type and, if that is a reference, names an existing node."""
    if isinstance(kind, LeafrefType):
        # State is computed on demand, so a reference to it is taken on trust.
        trusted = not kind.require_instance or not kind.target.config
        return kind.holds(leaf.value) if trusted else _has_target(kind, leaf)
    if isinstance(kind, UnionType):
        return any(_resolves(member, leaf) for member in kind.members)
    if isinstance(kind, InstanceIdentifierType) and kind.require_instance:
        return kind.holds(leaf.value) and bool(leaf.view.find(leaf.value.path))
    return kind.holds(leaf.value)


def _has_target(kind: LeafrefType, leaf: Cursor) -> bool:
    location = kind.path.expression
    assert isinstance(location, Location)
    if any(step.predicates for step in location.steps):
        return any(target.value == leaf.value for target in kind.path.select(leaf))
    start = leaf
    for _ in (step for step in location.steps if step.axis is Axis.PARENT):
        start = start.parent or start
    if isinstance(location.start, Root):
        start = leaf.view.root
    way = kind.target.lineage()[len(start.schema.lineage()) :]
    if len(way) > 1 and way[-2].keys == (kind.target,):
        return any(found.select(way[-2], (leaf.value,)) for found in _descend(start, way[:-2]))
    # Many leaves share one set of targets, which is gathered once.
    memo, known = leaf.view.memo, (kind, start.path)
    if known not in memo:
        memo[known] = {target.value for target in _descend(start, way)}
    return leaf.value in memo[known]


def _dangling(leaf: Cursor) -> YangError:
    kind = next(references(leaf.schema.type))
    value = "its value" if leaf.schema.secret else quote(leaf.schema.type.text(leaf.value))
    place = f" in {kind.target.location}" if isinstance(kind, LeafrefType) else ""
    return YangError(
        Tag.DATA_MISSING,
        f"{leaf.schema.name} refers to {value}{place}, which would not exist."
        " Create that, or remove the reference first.",
        leaf.path,
        app_tag="instance-required",
    )
