"""Ansible's INI inventories. No message quotes a line, since it may hold a password."""

import ast
import re
import shlex
from contextlib import suppress

from keyturn.rollover.errors import FleetError
from keyturn.rollover.inventory.groups import ALL, Groups

_SECTION = re.compile(r"\[([^:\]\s]+)(?::(\w+))?\]\s*(?:[#;].*)?")


def read_ini(text: str, name: str, into: Groups) -> None:
    group, kind = ALL, "hosts"
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if not line or line.startswith(("#", ";")):
            continue
        try:
            if section := _SECTION.fullmatch(line):
                group, kind = section[1], section[2] or "hosts"
                if kind not in ("hosts", "vars", "children"):
                    raise ValueError("a section is [GROUP], [GROUP:vars] or [GROUP:children]")
                into.group(group)
            elif kind == "vars":
                into.group(group).variables.update([_assignment(line)])
            elif kind == "children":
                into.group(line.partition("#")[0].strip(), parent=group)
            else:
                pattern, *words = shlex.split(line, comments=True)
                if "=" in pattern or pattern.endswith(":"):
                    raise ValueError("a line must begin with the name of a host")
                into.add_hosts(pattern, group, dict(map(_assignment, words)))
        except ValueError as error:
            raise FleetError(f"{name}, line {number}: {str(error).lower()}.") from None


def _assignment(text: str) -> tuple[str, str]:
    name, equals, value = map(str.strip, text.partition("="))
    if not equals:
        raise ValueError("a variable is written name=value, in quotes if the value has a space")
    if value.startswith(("'", '"')):
        with suppress(ValueError, SyntaxError):
            value = str(ast.literal_eval(value))
    return name, value
