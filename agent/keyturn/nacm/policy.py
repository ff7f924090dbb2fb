"""What one user may do, worked out once for each node of the schema (RFC 8341 3.4.4 to 3.4.6)."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from operator import itemgetter, or_

from keyturn.engine.paths import Key, Path
from keyturn.engine.schema import Kind, SchemaNode
from keyturn.engine.view import OPEN, Gate
from keyturn.nacm.patterns import PatternStep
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

_Ranked = tuple[int, Rule]
"""A rule, after its place among all of the user's rules."""


@dataclass(eq=False)
class _Paths:
    """The rules whose paths begin alike, by their next step, so that a lookup passes no others."""

    ending: list[_Ranked] = field(default_factory=list)
    plain: dict[SchemaNode | None, _Paths] = field(default_factory=dict)
    keyed: dict[SchemaNode | None, dict[tuple[int, ...], dict[Key, _Paths]]] = field(
        default_factory=dict
    )
    """By the list, by the places in its key that a step names, and by their values."""
    by_key: dict[bool, Right] = field(
        default_factory=lambda: dict.fromkeys((True, False), Right.NONE)
    )
    """The rights that those in `keyed` grant, and deny."""

    def add(self, rank: int, rule: Rule) -> None:
        paths = self
        for step in rule.pattern or ():
            if step.values:
                places, values = zip(*step.values, strict=True)
                paths.by_key[rule.permits] |= rule.rights
                by_values = paths.keyed.setdefault(step.schema, {}).setdefault(places, {})
                paths = by_values.setdefault(values, _Paths())
            else:
                paths = paths.plain.setdefault(step.schema, _Paths())
        paths.ending.append((rank, Rule(rule.module, rule.rights, rule.permits)))

    def below(self, schema: SchemaNode, key: Key | None) -> Iterator[_Paths | None]:
        yield self.plain.get(schema)
        yield self.plain.get(None)
        if key is not None:
            for places, by_values in self.keyed.get(schema, {}).items():
                yield by_values.get(tuple(key[place] for place in places))


def _deciding(rules: Iterable[_Ranked]) -> tuple[_Ranked, ...]:
    """Return rules in order, without those that earlier ones leave nothing to decide."""
    decided: defaultdict[str, int] = defaultdict(int)
    kept = []
    for rank, rule in sorted(rules, key=itemgetter(0)):
        if rule.rights & ~(decided[ANY] | decided[rule.module]):
            decided[rule.module] |= int(rule.rights)
            kept.append((rank, rule))
    return tuple(kept)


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

    def __init__(
        self,
        schema: SchemaNode,
        rules: tuple[_Ranked, ...],
        paths: tuple[_Paths, ...],
        defaults: Right,
        alike: dict[object, Scope],
    ) -> None:
        """`rules` hold here and below. `paths` lead further down, to more rules."""
        self.schema = schema
        self._rules, self._paths, self._defaults, self._alike = rules, paths, defaults, alike
        self.rights = _decide((rule for _, rule in rules if rule.covers(schema)), defaults)
        self._children: dict[object, Scope] = {}
        self._keyed = {listed for each in paths for listed in each.keyed}

    def child(self, schema: SchemaNode, key: Key | None = None) -> Scope:
        place = (schema, self._below(schema, key)) if schema in self._keyed else schema
        if (scope := self._children.get(place)) is None:
            scope = self._children[place] = self._made(schema, self._below(schema, key))
        return scope

    def _below(self, schema: SchemaNode, key: Key | None) -> tuple[_Paths, ...]:
        return tuple(found for each in self._paths for found in each.below(schema, key) if found)

    def _made(self, schema: SchemaNode, reached: tuple[_Paths, ...]) -> Scope:
        rules, defaults = self._rules, _narrowed(self._defaults, schema)
        if ending := [rule for each in reached for rule in each.ending]:
            rules = _deciding([*rules, *ending])
        paths = tuple(each for each in reached if each.plain or each.keyed)
        # With no more rules to come, ranks no longer matter, and entries can share a scope.
        likeness = (schema, defaults, paths, rules if paths else tuple(rule for _, rule in rules))
        if (scope := self._alike.get(likeness)) is None:
            scope = self._alike[likeness] = Scope(schema, rules, paths, defaults, self._alike)
        return scope

    def _by_key(self, *, permits: bool) -> Right:
        """Return the rights that rules grant, or deny, on only some entries of a child."""
        return reduce(or_, (each.by_key[permits] for each in self._paths), Right.NONE)

    @cached_property
    def throughout(self) -> Right:
        """The rights that are sure to hold here and on every node below."""
        rights = self.rights & ~self._by_key(permits=False)
        for child in (*self.schema.children, *self.schema.mirrors):
            rights &= self.child(child).throughout
        return rights

    @cached_property
    def somewhere(self) -> Right:
        """The rights that may hold here or on some node below."""
        rights = self.rights | self._by_key(permits=True)
        for child in (*self.schema.children, *self.schema.mirrors):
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
        paths = _Paths()
        for rank, rule in enumerate(self._rules):
            if rule.message is None:
                paths.add(rank, rule)
            for mirror in root.mirrors:  # Which the rules for its original govern too.
                if rule.pattern and rule.pattern[0].schema is mirror.original:
                    paths.add(rank, replace(rule, pattern=(PatternStep(mirror), *rule.pattern[1:])))
        self.root = Scope(root, _deciding(paths.ending), (paths,), defaults, {})
        self.tag = os.urandom(4).hex()
        """Stands for these rights, and says nothing of them."""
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
