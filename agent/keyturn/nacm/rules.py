"""The configuration of ietf-netconf-acm, read into the rules that bind one user."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntFlag
from typing import Any

from keyturn.engine.entries import NO_ENTRIES
from keyturn.engine.errors import Tag, YangError
from keyturn.engine.paths import Path, Step
from keyturn.engine.schema import BadValue, Kind, Schema, SchemaNode
from keyturn.engine.tree import NOTHING, Node, child_at, find, leaf_value
from keyturn.nacm.patterns import Pattern, parse_pattern

log = logging.getLogger("keyturn.nacm")

MODULE = "ietf-netconf-acm"
ANY = "*"


class Right(IntFlag):
    NONE = 0
    CREATE = 1
    READ = 2
    UPDATE = 4
    DELETE = 8
    EXEC = 16
    WRITE = CREATE | UPDATE | DELETE
    ALL = WRITE | READ | EXEC


@dataclass(frozen=True)
class Rule:
    """A rule with neither `pattern` nor `message` is for all of its module."""

    module: str
    rights: Right
    permits: bool
    pattern: Pattern | None = None
    message: tuple[Kind, str] | None = None
    """The kind and the name of an rpc or notification."""

    def covers(self, node: SchemaNode) -> bool:
        return self.module in (ANY, node.module.name)


class Configuration:
    """One version of /nacm."""

    def __init__(self, schema: Schema, node: Node) -> None:
        self.node = node
        self._schema = schema
        self._top = top = schema / f"{MODULE}:nacm"
        self._lists, self._rules = top / "rule-list", top / "rule-list/rule"
        self.enabled: bool = leaf_value(node, top / "enable-nacm")
        self.defaults = Right.NONE
        for name in ("read", "write", "exec"):
            if leaf_value(node, top / f"{name}-default") == "permit":
                self.defaults |= Right[name.upper()]
        self._groups: dict[str, set[str]] = {}
        groups = top / "groups/group"
        for (group,), entry in (find(node, (Step(top / "groups"), Step(groups))) or {}).items():
            for user in entry.get(groups / "user-name", ()):
                self._groups.setdefault(user, {ANY}).add(group)

    def groups_of(self, user: str) -> frozenset[str]:
        """Not even `*` takes in a user who is in no group."""
        return frozenset(self._groups.get(user, ()))

    def lists_for(self, groups: frozenset[str]) -> list[Node]:
        lists, named = self.node.get(self._lists, NO_ENTRIES).values(), self._lists / "group"
        return [each for each in lists if not groups.isdisjoint(each.get(named, ()))]

    def names_user(self, lists: list[Node]) -> bool:
        """Whether the rules differ from one user to the next."""
        path = self._rules / "path"
        entries = (entry for each in lists for entry in each.get(self._rules, NO_ENTRIES).values())
        return any("$USER" in entry.get(path, "") for entry in entries)

    def rules(self, lists: list[Node], user: str) -> Iterator[Rule]:
        for rule_list in lists:
            for entry in rule_list.get(self._rules, NO_ENTRIES).values():
                try:
                    yield self._rule(entry, user)
                except BadValue as error:  # Stored while other modules were served.
                    log.warning("an access rule matches nothing: %s", error.reason)

    def _rule(self, entry: Node, user: str) -> Rule:
        def value(name: str) -> Any:
            return leaf_value(entry, self._rules / name)

        rights = Right.NONE
        for word in value("access-operations").split():
            rights |= Right.ALL if word == ANY else Right[word.upper()]
        names = {Kind.OPERATION: value("rpc-name"), Kind.NOTIFICATION: value("notification-name")}
        path = value("path")
        return Rule(
            value("module-name"),
            rights,
            value("action") == "permit",
            None if path is None else parse_pattern(self._schema, path, user),
            next(((kind, name) for kind, name in names.items() if name is not None), None),
        )

    def check_paths(self, old: Node) -> None:
        """Refuse a new rule that could never match: a slip in a deny rule would protect nothing."""
        for list_key, rule_list in self.node.get(self._lists, NO_ENTRIES).items():
            if rule_list is child_at(old, self._lists, list_key):
                continue
            for key, entry in rule_list.get(self._rules, NOTHING).items():
                leaf = self._rules / "path"
                path: Path = (Step(self._lists, list_key), Step(self._rules, key), Step(leaf))
                if leaf not in entry or entry[leaf] == find(old, path):
                    continue
                try:
                    parse_pattern(self._schema, entry[leaf], "")
                except BadValue as error:
                    message = f"This path can match nothing: {error.reason}."
                    raise YangError(Tag.INVALID_VALUE, message, (Step(self._top), *path)) from None
