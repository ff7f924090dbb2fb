"""Finds and parses modules with pyang, and assembles the schema."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path

from pyang import context, error, repository, util, yang_parser

from keyturn.engine.compiler.leaf_types import MissingTarget, TypeCompiler
from keyturn.engine.compiler.nodes import NodeCompiler, summarise
from keyturn.engine.compiler.statements import (
    Context,
    Statement,
    argument,
    module_named_by,
    qualified,
)
from keyturn.engine.compiler.submodules import fold_submodules
from keyturn.engine.errors import SchemaError
from keyturn.engine.module_text import read_module_text
from keyturn.engine.schema import Features, Identity, Kind, Module, Schema, SchemaNode, Submodule


class _Repository(repository.FileRepository):  # type: ignore[misc]
    def get_module_from_handle(self, handle: tuple[str, str]) -> tuple[str, str, str]:
        form, file = handle
        return file, form, read_module_text(Path(file))


def load_schema(
    directories: Iterable[Path],
    implement: Features,
    *,
    files: Iterable[Path] = (),
    is_secret: Callable[[SchemaNode], bool] = lambda node: False,
    spellings: Mapping[str, str] | None = None,
    revisions: Iterable[Statement] = (),
) -> Schema:
    """Compile modules and what they import. Raises SchemaError.

    The modules in `files` are implemented with all their features, except for copies of those
    that `implement` names or imports. `is_secret` picks the nodes whose values no error may
    repeat. `spellings` maps other names that input may use for an identity to its own, both as
    `module:name`. `revisions` are parsed modules that stand in for those of their names.
    """
    search = os.pathsep.join(map(str, directories))
    parsed = context.Context(_Repository(search, use_env=False, no_path_recurse=True))
    features = dict(implement)
    for source in revisions:
        parsed.revs[source.arg] = [(_revision(source), None)]
        parsed.add_parsed_module(source)
    built_in = _find_with_imports(parsed, implement)
    given = [yang_parser.YangParser().parse(parsed, str(f), read_module_text(f)) for f in files]
    _raise_errors(parsed)
    ignored = tuple((Path(each.pos.ref), each.arg) for each in given if each.arg in built_in)
    given = sorted((each for each in given if each.arg not in built_in), key=_revision)
    parts = {each.arg: each for each in given if each.keyword == "submodule"}
    folded = {each.arg: fold_submodules(each, parts) for each in given if each.keyword == "module"}
    absorbed = {part.arg for its in folded.values() for part in its}
    for source in given:
        if source.arg not in absorbed:
            parsed.revs[source.arg] = [(util.get_latest_revision(source), None)]
            if parsed.add_parsed_module(source) and source.keyword == "module":
                features[source.arg] = None
    _raise_errors(parsed)
    _find_with_imports(parsed, features)
    # pyang applies deviations as it meets them, so they must come after every augment.
    parsed.modules = dict(
        sorted(parsed.modules.items(), key=lambda m: bool(m[1].search("deviation")))
    )
    parsed.validate()
    _raise_errors(parsed)
    by_revision = sorted(parsed.modules.items(), key=lambda item: item[0][1])
    sources = {name: source for (name, _), source in by_revision}
    # Whoever implements an augment or a leafref must implement its target (RFC 7950 5.6.5).
    while True:
        known = Context(sources, features)
        try:
            if not (missing := set(_targets(known, "augment")) - features.keys()):
                schema = _assemble(known, built_in, is_secret, spellings or {})
                break
        except MissingTarget as problem:
            if not (missing := problem.modules - features.keys()):
                raise
        features.update(dict.fromkeys(missing, ()))
    schema.ignored_files = ignored
    for name, its in folded.items():
        schema.modules[name].submodules += tuple(map(_submodule, its))
    return schema


def _find_with_imports(parsed: context.Context, names: Iterable[str]) -> set[str]:
    """Parse some modules and all that they import or include, and return all the names."""
    found: set[str] = set()
    pending = [(name, error.Position(name)) for name in names]
    while pending:
        name, position = pending.pop(0)
        if name not in found:
            found.add(name)
            source = parsed.search_module(position, name)
            _raise_errors(parsed)
            needs = source.search("import") + source.search("include")
            pending += [(needed.arg, needed.pos) for needed in needs]
    return found


def _raise_errors(parsed: context.Context) -> None:
    problems = [
        f"{position}: {error.err_to_str(tag, arguments)}"
        for position, tag, arguments in parsed.errors
        if error.is_error(error.err_level(tag))
    ]
    if problems:
        raise SchemaError("\n".join(problems))


def _targets(known: Context, keyword: str, only: str | None = None) -> Iterator[str]:
    """Yield the modules that implemented modules, or one of them, augment or deviate."""
    for source in known.sources.values():
        if source.i_modulename in known.features and only in (None, source.i_modulename):
            for statement in filter(known.is_enabled, source.search(keyword)):
                steps = statement.arg.strip("/").split("/")
                for step in steps if keyword == "augment" else steps[-1:]:
                    yield module_named_by(statement, step.strip().rpartition(":")[0] or None) or ""


def _revision(source: Statement) -> str:
    return str(util.get_latest_revision(source)) if source.search("revision") else ""


def _submodule(source: Statement) -> Submodule:
    return Submodule(source.arg, _revision(source), Path(source.pos.ref))


def _module(known: Context, source: Statement, deviates: Mapping[str, set[str]]) -> Module:
    name = source.arg
    return Module(
        name=name,
        revision=_revision(source),
        namespace=argument(source, "namespace") or "",
        prefix=source.i_prefix,
        yang_version=source.i_version,
        file=Path(source.pos.ref),
        implemented=name in known.features,
        features=tuple(f for f in source.i_features if known.has_feature(name, f)),
        deviated_by=tuple(other for other, targets in deviates.items() if name in targets),
        submodules=tuple(
            _submodule(part)
            for part in known.sources.values()
            if part.keyword == "submodule" and part.i_modulename == name
        ),
    )


def _identities(known: Context) -> dict[str, Identity]:
    statements = {
        f"{name}:{local}": statement
        for name in known.modules
        for local, statement in known.sources[name].i_identities.items()
    }

    def ancestors(name: str) -> frozenset[str]:
        bases = [qualified(base, base.arg) for base in statements[name].search("base")]
        return frozenset(bases).union(*map(ancestors, bases))

    identities = {}
    for name, statement in statements.items():
        module = known.modules[name.partition(":")[0]]
        # Only implemented modules give an identityref its values (RFC 7950 9.10.2).
        if module.implemented and known.is_enabled(statement):
            identity = identities[name] = Identity(name)
            identity.module, identity.name = module, statement.arg
            identity.ancestors = ancestors(name)
    return identities


def _assemble(
    known: Context,
    built_in: set[str],
    is_secret: Callable[[SchemaNode], bool],
    spellings: Mapping[str, str],
) -> Schema:
    deviates = {name: set(_targets(known, "deviation", name)) for name in known.features}
    for name, source in sorted(known.sources.items()):
        if source.keyword == "module":
            known.modules[name] = _module(known, source, deviates)
            known.modules[name].built_in = name in built_in
    root = SchemaNode(Kind.ROOT, "", Module("", "", "", "", "", Path(), False), None, True)
    nodes = NodeCompiler(known)
    nodes.fill(root, [top for name in known.modules for top in known.sources[name].i_children])
    by_namespace = {module.namespace: module for module in known.modules.values()}
    schema = Schema(root, known.modules, by_namespace, _identities(known))
    TypeCompiler(known, schema, nodes.leaves, spellings).run()
    summarise(root, is_secret)
    return schema
