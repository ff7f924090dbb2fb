"""Bytecode for the methods of dataclasses, kept from one start to the next.

`dataclasses` writes each method as source text and compiles it on every import, which is a sixth
of a node's start. Bytecode is found by its whole source text, so none is ever out of date.
"""

import dataclasses
import marshal
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from keyturn.daemon.cache import Entry


@contextmanager
def cached_methods() -> Iterator[None]:
    """Use the cache for the classes that a block defines. No other thread may be running."""
    entry = Entry("methods", __file__)
    stored = entry.read()
    known: dict[str, bytes] = marshal.loads(stored) if stored else {}
    used: dict[str, bytes] = {}

    def run(source: str, *namespaces: Any) -> None:
        if source not in known:
            known[source] = marshal.dumps(compile(source, "<string>", "exec", dont_inherit=True))
        used[source] = known[source]
        exec(marshal.loads(used[source]), *namespaces)

    count = len(known)
    vars(dataclasses)["exec"] = run  # A module's own names come before the built-in ones.
    try:
        yield
    finally:
        del vars(dataclasses)["exec"]
    if len(known) > count:
        entry.write(marshal.dumps(used))
