"""Ansible's YAML inventories and variable files."""

from collections.abc import Mapping

import yaml

from keyturn.rollover.errors import FleetError
from keyturn.rollover.inventory.groups import ALL, Groups, Variables

_DEEPEST = 100
_MOST_GROUPS = 1_000_000


class Unsafe(str):
    """Text that is not a template, whatever it holds."""


class Vaulted(str):
    """A value that ansible-vault has encrypted."""


class _Loader(yaml.SafeLoader):
    """Keeps scalars as they were written: the password 007 is not the number 7."""


for _tag in ("int", "float", "bool", "timestamp", "value"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_tag}", lambda _, node: node.value)
_Loader.add_constructor("!unsafe", lambda _, node: Unsafe(node.value))
_Loader.add_constructor("!vault", lambda _, node: Vaulted(node.value))


def load(text: str, name: str) -> object:
    try:
        return yaml.load(text, _Loader)
    except (yaml.YAMLError, RecursionError) as error:
        # The library's own message quotes the line, which may hold a password.
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}, column {mark.column + 1}" if mark else ""
        raise FleetError(
            f"{name}{where}: this is not valid YAML. Indent with spaces, and quote a value that "
            "has a colon or begins with punctuation."
        ) from None


def mapping(value: object, what: str) -> Variables:
    if value is not None and not isinstance(value, Mapping):
        raise FleetError(f"{what} must be a mapping of the form `name: value`.")
    return {str(name): each for name, each in (value or {}).items()}


def read_yaml(document: object, file: str, into: Groups) -> None:
    waiting = [(n, body, ALL, 0) for n, body in reversed(mapping(document, file).items())]
    for _ in range(_MOST_GROUPS):
        if not waiting:
            return
        name, body, parent, depth = waiting.pop()
        if depth > _DEEPEST:
            break
        where = f"{file}: group {name!r}"
        parts = mapping(body, where)
        if unknown := sorted(parts.keys() - {"hosts", "vars", "children"}):
            raise FleetError(f"{where} has {unknown[0]!r}. A group has hosts, vars and children.")
        into.group(name, parent).variables.update(mapping(parts.get("vars"), f"{where}: vars"))
        for host, own in _named(parts.get("hosts"), f"{where}: hosts").items():
            into.add_hosts(host, name, mapping(own, f"{file}: host {host!r}"))
        children = _named(parts.get("children"), f"{where}: children")
        waiting += [(child, each, name, depth + 1) for child, each in reversed(children.items())]
    raise FleetError(f"{file}: the groups are nested too deeply, or are too many.")


def _named(value: object, what: str) -> Variables:
    return {value: None} if isinstance(value, str) else mapping(value, what)
