"""Hosts, groups and variables, with Ansible's rules for which value wins."""

import re
import string
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product
from math import prod

from keyturn.rollover.errors import FleetError

ALL = "all"
MOST_HOSTS = 100_000

Variables = dict[str, object]

_RANGE = re.compile(r"\[(\d*:\d+|[a-zA-Z]:[a-zA-Z])(?::([1-9]\d{0,8}))?\]", re.ASCII)
_WITH_PORT = re.compile(r"\[([0-9a-fA-F:]*:[0-9a-fA-F:.]*)\]:(\d+)|((?:[^:\[]|\[[^\]]*\])+):(\d+)")


@dataclass
class Group:
    variables: Variables = field(default_factory=dict)
    parents: set[str] = field(default_factory=set)


@dataclass
class Member:
    variables: Variables = field(default_factory=dict)
    groups: set[str] = field(default_factory=set)


class Groups:
    """An inventory as it was written."""

    def __init__(self) -> None:
        self.groups: dict[str, Group] = {ALL: Group()}
        self.hosts: dict[str, Member] = {}
        self._depths: dict[str, int | None] = {ALL: 0}

    def group(self, name: str, parent: str = ALL) -> Group:
        group = self.groups.setdefault(name, Group())
        if name != ALL:
            group.parents.add(parent)
        return group

    def add_hosts(self, pattern: str, group: str, variables: Mapping[str, object]) -> None:
        """Add what `leaf1`, `leaf[01:16]` or `leaf1:8830` stands for."""
        port: Variables = {}
        if match := _WITH_PORT.fullmatch(pattern):
            pattern, port = match[1] or match[3], {"ansible_port": match[2] or match[4]}
        for name in _expanded(pattern):
            member = self.hosts.setdefault(name, Member())
            member.variables |= {**port, **variables}
            member.groups.add(group)
        if len(self.hosts) > MOST_HOSTS:
            raise FleetError(f"The inventory has more than {MOST_HOSTS:,} hosts.")

    def lineage(self, host: str) -> list[str]:
        """Every group that a host is in. The variables of a later one win."""
        found, waiting = {ALL}, list(self.hosts[host].groups)
        while waiting:
            if (name := waiting.pop()) not in found:
                found.add(name)
                waiting += self.groups[name].parents
        if found == {ALL}:
            found.add("ungrouped")
            self.group("ungrouped")
        return sorted(found, key=lambda name: (self._depth(name), self._priority(name), name))

    def _depth(self, name: str) -> int:
        if name not in self._depths:
            self._depths[name] = None
            self._depths[name] = 1 + max(map(self._depth, self.groups[name].parents))
        if (depth := self._depths[name]) is None:
            raise FleetError(f"The inventory's group {name!r} is among its own children.")
        return depth

    def _priority(self, name: str) -> int:
        try:
            return int(str(self.groups[name].variables.get("ansible_group_priority", 1)))
        except ValueError:
            raise FleetError(f"Group {name!r}: ansible_group_priority is not a number.") from None


def _expanded(pattern: str) -> Iterator[str]:
    texts, spans = _RANGE.split(pattern)[::3], _RANGE.findall(pattern)
    ranges = [_range(pattern, span, int(step or 1)) for span, step in spans]
    if prod(map(len, ranges)) > MOST_HOSTS:
        raise FleetError(f"{pattern} stands for more than {MOST_HOSTS:,} hosts.")
    for parts in product(*ranges):
        yield "".join(text + part for text, part in zip(texts, (*parts, ""), strict=True))


def _range(pattern: str, span: str, step: int) -> list[str]:
    first, last = span.split(":")
    if last.isalpha():
        letters = string.ascii_letters
        found = list(letters[letters.index(first) : letters.index(last) + 1 : step])
    else:
        width = len(first) if first.startswith("0") else 0
        numbers = range(int(first or 0), int(last) + 1, step)[: MOST_HOSTS + 1]
        found = [str(number).zfill(width) for number in numbers]
    if not found:
        raise FleetError(f"The range in {pattern} ends before it begins.")
    return found
