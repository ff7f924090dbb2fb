"""The revision of `ietf-key-chain` that has its state in a tree of its own.

Inside a node there is one tree under either revision, with `key-chains-state` as its mirror.
So the draft is compiled with its state added to its configuration, and the modules that augment
that tree are served with their augments split between the two.
"""

import io
from collections.abc import Iterable
from pathlib import Path
from types import SimpleNamespace

from pyang import context, repository, yang_parser
from pyang.statements import Statement, data_definition_keywords
from pyang.translators.yang import emit_yang

import keyturn_models
from keyturn.engine.module_text import read_module_text

MODULE = "ietf-key-chain"


def parse(file: Path) -> Statement:
    parsed = context.Context(repository.FileRepository(use_env=False))
    return yang_parser.YangParser().parse(parsed, str(file), read_module_text(file))


def text_of(module: Statement) -> str:
    parsed = context.Context(repository.FileRepository(use_env=False))
    parsed.opts = SimpleNamespace(
        yang_canonical=False, yang_line_length=None, yang_remove_unused_imports=False
    )
    emit_yang(parsed, module, text := io.StringIO())
    return text.getvalue()


def adopt(parent: Statement, statements: Iterable[Statement]) -> None:
    parent.substmts += [each.copy(parent) for each in statements]


def renamed(statement: Statement, argument: str) -> Statement:
    copy = statement.copy(statement.parent)
    copy.arg, copy.arg_substrings = argument, [(argument, '"')]
    return copy


def with_one_tree() -> Statement:
    """Return the draft, with its leaves of state in `key-chains` too."""
    module = parse(keyturn_models.DRAFT_KEY_CHAIN)
    chain, shown = (
        module.search_one("container", top).search_one("list")
        for top in ("key-chains", "key-chains-state")
    )
    state_leaves = shown.search_one("list").search("leaf")[1:]
    adopt(chain.search_one("list"), state_leaves)
    adopt(chain, shown.search("leaf"))
    adopt(chain.substmts[-1], state_leaves[0].search("config"))
    return module


def augment_state_tree(module: Statement, *, moves_state: bool) -> bool:
    """Repeat a module's augments of `key-chains` for the other tree. Return whether it has any."""
    if (imported := module.search_one("import", MODULE)) is None:
        return False
    top = f"/{imported.search_one('prefix').arg}:key-chains"
    augments = [each for each in module.search("augment") if f"{each.arg}/".startswith(f"{top}/")]
    for augment in augments:
        module.substmts.append(renamed(augment, f"{top}-state{augment.arg.removeprefix(top)}"))
        if moves_state:
            augment.substmts = [each for each in augment.substmts if not _moves(each)]
            if not any(each.keyword in data_definition_keywords for each in augment.substmts):
                module.substmts.remove(augment)
    return bool(augments)


def _moves(node: Statement) -> bool:
    """What the default access rules name stays defined, or their paths would not be valid."""
    is_named = any(each.keyword == ("nacm", "default-deny-all") for each in node.substmts)
    return bool(node.search("config", arg="false")) and not is_named


def served_text(file: Path) -> str | None:
    """Return a module as clients of the draft must see it, or None if it needs no change."""
    module = parse(file)
    return text_of(module) if augment_state_tree(module, moves_state=True) else None
