"""Folds YANG 1.1 submodules into their module, before pyang checks either.

Such a submodule sees all that its module and the other submodules define (RFC 7950 5.1). pyang
checks each by itself, as YANG 1.0 has it, and so would find none of that.
"""

import re
from collections.abc import Mapping
from itertools import count

from keyturn.engine.compiler.statements import Statement, argument

_HEADER = (
    *("yang-version", "belongs-to", "import", "include", "revision"),
    *("organization", "contact", "description", "reference"),
)
_WITH_PREFIXES = (
    *("type", "uses", "base", "if-feature", "default", "key", "unique"),
    *("path", "must", "when", "augment", "deviation", "refine"),
)
_PREFIX = re.compile(r"(?<![\w.:-])([A-Za-z_][\w.-]*):(?=[A-Za-z_*])")


def fold_submodules(module: Statement, submodules: Mapping[str, Statement]) -> list[Statement]:
    """Return the submodules that are now part of the module. pyang judges any other."""
    parts: dict[str, Statement] = {}
    pending = module.search("include")
    while pending:
        name = pending.pop(0).arg
        part = submodules.get(name)
        if part is None or argument(part, "belongs-to") != module.arg:
            return []
        if name not in parts:
            parts[name] = part
            pending += part.search("include")
    if any(argument(each, "yang-version") != "1.1" for each in (module, *parts.values())):
        return []
    module.substmts = [each for each in module.substmts if each.keyword != "include"]
    for part in parts.values():
        prefixes = {
            argument(each, "prefix"): _imported(module, each) for each in part.search("import")
        }
        prefixes[argument(part.search_one("belongs-to"), "prefix")] = argument(module, "prefix")
        for statement in part.substmts:
            if statement.keyword not in _HEADER:
                _adopt(module, module, statement, prefixes)
                module.substmts.append(statement)
    return list(parts.values())


def _imported(module: Statement, wanted: Statement) -> str | None:
    """Return the module's prefix for what a submodule imports, importing that if need be."""
    imports = module.search("import")
    for known in imports:
        if known.arg == wanted.arg:
            return argument(known, "prefix")
    taken = {argument(each, "prefix") for each in (module, *imports)}
    if (prefix := wanted.search_one("prefix")) is not None and prefix.arg in taken:
        prefix.arg = next(free for n in count(2) if (free := f"{prefix.arg}{n}") not in taken)
    _adopt(module, module, wanted, {})
    header = ("yang-version", "namespace", "prefix")
    module.substmts.insert(sum(each.keyword in header for each in module.substmts), wanted)
    return argument(wanted, "prefix")


def _adopt(
    module: Statement,
    parent: Statement,
    statement: Statement,
    prefixes: Mapping[str | None, str | None],
) -> None:
    statement.top, statement.parent, statement.stmt_parent = module, parent, parent
    if isinstance(statement.keyword, tuple):
        prefix, name = statement.keyword
        statement.keyword = statement.raw_keyword = prefixes.get(prefix, prefix), name
    elif statement.keyword in _WITH_PREFIXES and statement.arg:
        statement.arg = _PREFIX.sub(lambda m: f"{prefixes.get(m[1], m[1])}:", statement.arg)
    for inner in statement.substmts:
        _adopt(module, statement, inner, prefixes)
