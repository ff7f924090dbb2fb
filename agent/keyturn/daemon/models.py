"""The node's schema: the modules that its parts implement, and the user's own."""

import logging
import os
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import keyturn
import keyturn_models
from keyturn.bindings import modules as bindings
from keyturn.components.component import Component
from keyturn.components.settings import DRAFT_REVISION, Settings
from keyturn.daemon.parts import components_of
from keyturn.daemon.schema_cache import cached
from keyturn.engine.errors import SchemaError
from keyturn.engine.schema import Features, Kind, Schema, SchemaNode
from keyturn.operations import operations
from keyturn.security import modules as security

log = logging.getLogger("keyturn.daemon")
_DENY_ALL = "ietf-netconf-acm:default-deny-all"


def _merged(all_features: Iterable[Features]) -> Features:
    merged: dict[str, Collection[str] | None] = {}
    for features in all_features:
        for module, wanted in features.items():
            known = merged.get(module, ())
            merged[module] = None if None in (wanted, known) else {*(known or ()), *(wanted or ())}
    return merged


def _is_secret(node: SchemaNode) -> bool:
    return bindings.is_secret(node) or security.is_secret(node) or _is_private(node)


def _is_private(node: SchemaNode) -> bool:
    """Whether a module of the user's marks configuration, or a parameter, as not for all eyes."""
    is_parameter = any(above.kind is Kind.OPERATION for above in node.lineage()[:-1])
    # An entry cannot be shown without its keys.
    marked = any(_DENY_ALL in each.extensions for each in (node, *node.keys))
    return marked and not node.module.built_in and (node.config or is_parameter)


def _user_files(directories: Sequence[Path]) -> list[Path]:
    files = []
    for directory in directories:
        found = sorted(
            file
            for file in directory.rglob("*.yang")
            # Editors and macOS leave hidden files beside real ones, and Kubernetes hidden copies.
            if not any(part.startswith(".") for part in file.relative_to(directory).parts)
            and not file.is_dir()
        )
        if not found:
            raise SchemaError(f"{directory} is not a directory with .yang files in or below it")
        files += found
    return files


def node_schema(yang_directories: Sequence[Path] = (), *, distinct_startup: bool = False) -> Schema:
    """Return the schema of a node that has no further components. Raises SchemaError."""
    settings = Settings(
        Path(), yang_directories=tuple(yang_directories), distinct_startup=distinct_startup
    )
    return schema_of(settings, components_of(settings))


def schema_of(settings: Settings, components: Sequence[type[Component]]) -> Schema:
    """Raises SchemaError."""
    own = [file for each in components for file in each.yang_files]
    files = list({f.resolve(): f for f in [*own, *_user_files(settings.yang_directories)]}.values())
    modules = _merged([operations.MODULES, *(each.modules_for(settings) for each in components)])
    sources = [*sorted(keyturn_models.OWN_DIRECTORY.glob("*.yang")), *files]
    features = [(name, wanted and sorted(wanted)) for name, wanted in modules.items()]
    is_draft = settings.key_chain_revision == DRAFT_REVISION
    sources += [keyturn_models.DRAFT_KEY_CHAIN] * is_draft
    compile_schema = partial(_compile, files, modules, is_draft)
    schema = cached(sources, f"{_installation()} {features}", compile_schema)
    for file, name in schema.ignored_files:
        log.warning("%s is ignored, because the module %s is built in", file, name)
    return schema


def _installation() -> list[tuple[str, int, int, int]]:
    """Return what changes with keyturn's code, or with pyang, which brings the standard modules."""
    pyang = find_spec("pyang")
    files = [pyang.origin] if pyang and pyang.origin else []
    for directory, below, names in os.walk(keyturn.__path__[0]):
        below[:] = set(below) - {"__pycache__"}
        files += [f"{directory}/{name}" for name in names if name.endswith(".py")]
    facts = []
    for file in sorted(files):
        with suppress(OSError):  # An editor's lock is a link to nowhere.
            its = os.stat(file)
            facts.append((file, its.st_size, its.st_mtime_ns, its.st_ctime_ns))
    return facts


def _compile(files: list[Path], modules: Features, is_draft: bool) -> Schema:
    # Importing pyang takes a tenth of a second, which a start from the cache need not pay.
    from keyturn.daemon import draft
    from keyturn.engine.compiler.loader import load_schema

    schema = load_schema(
        keyturn_models.search_path(),
        modules,
        files=files,
        is_secret=_is_secret,
        spellings={b: a for a, b in bindings.SPELLINGS.items()} if is_draft else bindings.SPELLINGS,
        revisions=[draft.with_one_tree()] if is_draft else (),
    )
    for module in schema.modules.values() if is_draft else ():
        module.text = draft.served_text(module.file) if module.implemented else None
    schema.add_mirror(schema / "ietf-key-chain:key-chains", "key-chains-state")
    return schema
