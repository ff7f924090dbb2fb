"""Picks hosts by Ansible's patterns: `leaf1,spines`, `leaf*`, `all,!leaf3`, `pod1,&leaves`."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

from keyturn.rollover.errors import FleetError
from keyturn.rollover.inventory.hosts import Host


def select(hosts: Sequence[Host], pattern: str) -> list[Host]:
    """A part that matches nothing is an error, since a slip would leave a node out."""
    whole = any(host.name == pattern for host in hosts)
    parts = [part.strip() for part in pattern.split("," if whole or "," in pattern else ":")]
    parts = sorted(filter(None, parts), key=lambda part: part[0] in "&!")
    chosen = {host.name for host in hosts} if parts and parts[0][0] in "&!" else set()
    for part in parts:
        names = _matching(hosts, part.lstrip("&!"))
        if part[0] == "&":
            chosen &= names
        elif part[0] == "!":
            chosen -= names
        else:
            chosen |= names
    if not chosen:
        raise FleetError(f"The pattern {pattern!r} leaves no host.")
    return [host for host in hosts if host.name in chosen]


def _matching(hosts: Sequence[Host], part: str) -> set[str]:
    names = {h.name for h in hosts if any(fnmatchcase(n, part) for n in (h.name, *h.groups))}
    if not names:
        raise FleetError(f"The inventory has no host or group {part!r}.")
    return names
