"""The node's schema: the modules that its parts implement, and the user's own."""

import os
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import keyturn
import keyturn_models
from keyturn.bindings import modules as bindings
from keyturn.daemon.schema_cache import cached
from keyturn.engine.errors import SchemaError
from keyturn.engine.schema import Features, Schema, SchemaNode
from keyturn.netconf import modules as netconf
from keyturn.operations import operations
from keyturn.restconf import modules as restconf
from keyturn.security import modules as security
from keyturn.subscriptions import modules as subscriptions

_PARTS = (operations, bindings, netconf, restconf, security, subscriptions)


def _merged(all_features: Iterable[Features]) -> Features:
    merged: dict[str, Collection[str] | None] = {}
    for features in all_features:
        for module, wanted in features.items():
            known = merged.get(module, ())
            merged[module] = None if None in (wanted, known) else {*(known or ()), *(wanted or ())}
    return merged


def _is_secret(node: SchemaNode) -> bool:
    return bindings.is_secret(node) or security.is_secret(node)


def _user_files(directories: Sequence[Path]) -> list[Path]:
    for directory in directories:
        if not any(directory.glob("*.yang")):
            raise SchemaError(f"{directory} is not a directory with .yang files in it")
    return [file for directory in directories for file in sorted(directory.glob("*.yang"))]


def node_schema(yang_directories: Sequence[Path] = (), *, distinct_startup: bool = False) -> Schema:
    """Raises SchemaError."""
    files = _user_files(yang_directories)
    sources = [*sorted(keyturn_models.OWN_DIRECTORY.glob("*.yang")), *files]
    variant = f"{_installation()} {distinct_startup}"
    return cached(sources, variant, partial(_compile, files, distinct_startup))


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


def _compile(files: list[Path], distinct_startup: bool) -> Schema:
    # Importing pyang takes a tenth of a second, which a start from the cache need not pay.
    from keyturn.engine.compiler.loader import load_schema

    startup = netconf.STARTUP_MODULES if distinct_startup else {}
    schema = load_schema(
        keyturn_models.search_path(),
        _merged([*(part.MODULES for part in _PARTS), startup]),
        files=files,
        is_secret=_is_secret,
        spellings=bindings.SPELLINGS,
    )
    schema.add_mirror(schema / "ietf-key-chain:key-chains", "key-chains-state")
    return schema
