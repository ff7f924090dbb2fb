"""Compiled schemas, kept from one start to the next: compiling takes as long as all the rest."""

import copyreg
import hashlib
import pickle
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from decimal import Decimal
from io import BytesIO
from pathlib import Path
from typing import Any

from keyturn.daemon.cache import Entry
from keyturn.engine import path_types, types
from keyturn.engine import schema as nodes
from keyturn.engine.common_types import CANONICAL_FORMS
from keyturn.engine.errors import SchemaError
from keyturn.engine.module_text import read_module_text
from keyturn.engine.schema import Schema
from keyturn.engine.xpath import expression, syntax

_SCHEMA_MODULES = {each.__name__: each for each in (nodes, types, path_types, syntax, expression)}
_PLAIN: tuple[Any, ...] = (
    *(set, frozenset, Decimal, type(Path())),
    copyreg.dispatch_table[re.Pattern](re.compile(""))[0],  # What pickle rebuilds one with.
    *CANONICAL_FORMS.values(),
)
_PLAIN_VALUES = {(each.__module__, each.__name__): each for each in _PLAIN}


class _SchemaUnpickler(pickle.Unpickler):
    """Makes what a schema consists of and nothing else, so that a cache entry can run no code."""

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) in _PLAIN_VALUES:
            return _PLAIN_VALUES[module, name]
        found = vars(_SCHEMA_MODULES[module]).get(name) if module in _SCHEMA_MODULES else None
        if not isinstance(found, type) or found.__module__ != module:
            raise pickle.UnpicklingError(f"{module}.{name} is no part of a schema")
        return found


def _entry(sources: Iterable[Path], variant: str) -> Entry:
    contents = [
        (str(file), hashlib.sha256(read_module_text(file).encode()).digest()) for file in sources
    ]
    return Entry("schema", (variant, contents))


def cached(sources: Iterable[Path], variant: str, compile_schema: Callable[[], Schema]) -> Schema:
    """Return the schema that these files give. `variant` names all else that it depends on."""
    files = list(sources)
    entry = _entry(files, variant)
    if pickled := entry.read():
        with suppress(Exception):  # Unpickling can raise anything, and compiling mends it all.
            if type(known := _SchemaUnpickler(BytesIO(pickled)).load()) is Schema:
                return known
    schema = compile_schema()
    with suppress(SchemaError, RecursionError):
        if _entry(files, variant).name == entry.name:  # Or a file was saved in the meantime.
            entry.write(pickle.dumps(schema))
    return schema
