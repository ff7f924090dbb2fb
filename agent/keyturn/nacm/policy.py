"""What one user may do, worked out once for each node of the schema (RFC 8341 3.4.4 to 3.4.6)."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

from keyturn.engine.paths import Key, Path
from keyturn.engine.schema import Kind, SchemaNode
from keyturn.engine.view import OPEN, Gate
from keyturn.nacm.patterns import Pattern
from keyturn.nacm.rules import ANY, MODULE, Right, Rule

_DENY_ALL = f"{MODULE}:default-deny-all"
_DENY_WRITE = f"{MODULE}:default-deny-write"
_ALWAYS = frozenset(
    (
        "ietf-netconf:close-session",
        "nc-notifications:replayComplete",
        "nc-notifications:notificationComplete",
    )
)
_ONLY_BY_RULE = frozenset(("ietf-netconf:kill-session", "ietf-netconf:delete-config"))

_Live = tuple[tuple[Rule, Pattern], ...]
"""Rules that may still match, each with the steps that it has left."""


def _decide(rules: Iterable[Rule], defaults: Right) -> Right:
    granted, undecided = Right.NONE, Right.ALL
    for rule in rules:
        if rule.permits:
            granted |= rule.rights & undecided
        undecided &= ~rule.rights
    return granted | (defaults & undecided)


def _narrowed(defaults: Right, node: SchemaNode) -> Right:
    if _DENY_ALL in node.extensions or node.secret:
        return Right.NONE
    return defaults & ~Right.WRITE if _DENY_WRITE in node.extensions else defaults


class Scope(Gate):
    """A user's rights on one data node. All entries that no rule names share one scope."""

    def __init__(self, schema: SchemaNode, live: _Live, defaults: Right) -> None:
        self.schema = schema
        self._live = live
        self._defaults = defaults
        self.rights = _decide((r for r, left in live if not left and r.covers(schema)), defaults)
        self._children: dict[object, Scope] = {}
        self._keyed = {left[0].schema for _, left in live if left and left[0].values}

    def child(self, schema: SchemaNode, key: Key | None = None) -> Scope:
        place: object = schema
        if key is not None and schema in self._keyed:
            steps = (left[0] for _, left in self._live if left and left[0].schema is schema)
            place = schema, tuple(step.accepts(key) for step in steps)
        if (scope := self._children.get(place)) is None:
            live = tuple(
                (rule, left[1:])
                for rule, left in self._live
                if not left or (left[0].names(schema) and left[0].accepts(key))
            )
            scope = self._children[place] = Scope(schema, live, _narrowed(self._defaults, schema))
        return scope

    def _by_key(self, *, permits: bool) -> Right:
        """Return the rights that rules grant, or deny, on only some entries of a child."""
        rights = Right.NONE
        for rule, left in self._live:
            if left and left[0].values and rule.permits is permits:
                rights |= rule.rights
        return rights

    @cached_property
    def throughout(self) -> Right:
        """The rights that are sure to hold here and on every node below."""
        rights = self.rights & ~self._by_key(permits=False)
        for child in self.schema.children:
            rights &= self.child(child).throughout
        return rights

    @cached_property
    def somewhere(self) -> Right:
        """The rights that may hold here or on some node below."""
        rights = self.rights | self._by_key(permits=True)
        for child in self.schema.children:
            rights |= self.child(child).somewhere
        return rights

    @cached_property
    def visible(self) -> bool:
        """An entry cannot be shown without its keys, so hiding a key hides the entry."""
        keys = (self.child(leaf) for leaf in self.schema.keys)
        return self.schema.parent is None or all(Right.READ in s.rights for s in (self, *keys))

    @cached_property
    def hides(self) -> bool:
        return Right.READ not in self.throughout

    def enter(self, schema: SchemaNode, key: Key | None) -> Gate | None:
        scope = self.child(schema, key)
        return None if not scope.visible else scope if scope.hides else OPEN

    def hides_below(self, schema: SchemaNode) -> bool:
        return self.hides


class Policy:
    def __init__(self, root: SchemaNode, rules: Iterable[Rule], defaults: Right) -> None:
        self._rules = tuple(rules)
        self._defaults = defaults
        live = tuple((rule, rule.pattern or ()) for rule in self._rules if rule.message is None)
        self.root = Scope(root, live, defaults)
        self._verdicts: dict[SchemaNode, bool] = {}

    @classmethod
    def uniform(cls, root: SchemaNode, *, permits: bool) -> Policy:
        return cls(root, [Rule(ANY, Right.ALL, permits)], Right.NONE)

    @cached_property
    def owns_data(self) -> bool:
        """Whether the user may read and change all data, so that no data need be looked at."""
        return (Right.READ | Right.WRITE) in self.root.throughout

    def scope(self, path: Path) -> tuple[Scope, bool]:
        """Return the scope at a path, and whether the user can see down to it."""
        scope, seen = self.root, True
        for schema, key in path:
            scope = scope.child(schema, key)
            seen = seen and scope.visible
        return scope, seen

    def allows(self, path: Path) -> bool:
        """Whether the user may invoke the operation, or receive the notification, at a path."""
        if len(path) > 1:
            return self._allows(path)
        if (verdict := self._verdicts.get(path[0].schema)) is None:
            verdict = self._verdicts[path[0].schema] = self._allows(path)
        return verdict

    def _allows(self, path: Path) -> bool:
        node = path[-1].schema
        right = Right.EXEC if node.kind is Kind.OPERATION else Right.READ
        if len(path) > 1:
            parent, seen = self.scope(path[:-1])
            return seen and right in parent.child(node).rights
        if node.qualified in _ALWAYS:
            return True
        names = (None, (node.kind, ANY), (node.kind, node.name))
        rules = (r for r in self._rules if r.pattern is None and r.message in names)
        defaults = Right.NONE if node.qualified in _ONLY_BY_RULE else self._defaults
        return right in _decide((r for r in rules if r.covers(node)), _narrowed(defaults, node))
