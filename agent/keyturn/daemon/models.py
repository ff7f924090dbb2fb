"""The node's schema: the modules that its parts implement, and the user's own."""

from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

import keyturn_models
from keyturn.bindings import modules as bindings
from keyturn.engine.compiler.loader import load_schema
from keyturn.engine.compiler.statements import Features
from keyturn.engine.errors import SchemaError
from keyturn.engine.schema import Schema, SchemaNode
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
    schema = load_schema(
        keyturn_models.search_path(),
        _merged(
            [
                *(part.MODULES for part in _PARTS),
                netconf.STARTUP_MODULES if distinct_startup else {},
            ]
        ),
        files=_user_files(yang_directories),
        is_secret=_is_secret,
        spellings=bindings.SPELLINGS,
    )
    schema.add_mirror(schema / "ietf-key-chain:key-chains", "key-chains-state")
    return schema
