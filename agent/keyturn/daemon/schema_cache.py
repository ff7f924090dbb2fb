"""Compiled schemas, kept from one start to the next: compiling takes as long as all the rest."""

import hashlib
import pickle
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from keyturn.daemon.cache import Entry
from keyturn.engine.schema import Schema


def _entry(sources: Iterable[Path], variant: str) -> Entry:
    contents = [(str(file), hashlib.sha256(file.read_bytes()).digest()) for file in sources]
    return Entry("schema", (variant, contents))


def cached(sources: Iterable[Path], variant: str, compile_schema: Callable[[], Schema]) -> Schema:
    """Return the schema that these files give. `variant` names all else that it depends on."""
    files = list(sources)
    try:
        entry = _entry(files, variant)
    except OSError:  # The compiler says better what is wrong.
        return compile_schema()
    if pickled := entry.read():
        schema: Schema = pickle.loads(pickled)
        return schema
    schema = compile_schema()
    with suppress(OSError, RecursionError):
        if _entry(files, variant).name == entry.name:  # Or a file was saved in the meantime.
            entry.write(pickle.dumps(schema))
    return schema
