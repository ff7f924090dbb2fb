"""Compiled schemas, kept in the user's cache directory: compiling is half of a node's start.

An entry is named for everything that went into it, so none is ever out of date. Entries are
pickles, which can run code, so only a directory that nobody else can write to is used.
"""

import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from keyturn.engine.schema import Schema

_MOST_ENTRIES = 8
_DIGEST_SIZE = hashlib.sha256().digest_size


def cached(sources: Iterable[Path], variant: str, compile_schema: Callable[[], Schema]) -> Schema:
    """Return the schema that these files give. A cache that cannot be used costs only time."""
    try:
        directory, name = _open_directory(), _entry_name(sources, variant)
    except (OSError, RuntimeError):
        return compile_schema()
    try:
        # By its descriptor, so that it stays the directory that was checked.
        entry = Path(f"/proc/self/fd/{directory}", name)
        if (schema := _read(entry)) is None:
            schema = compile_schema()
            with suppress(OSError, RecursionError):
                _write(entry, schema)
        return schema
    finally:
        os.close(directory)


def _open_directory() -> int:
    base = os.environ.get("XDG_CACHE_HOME", "")
    path = (Path(base) if os.path.isabs(base) else Path.home() / ".cache") / "keyturn"
    # Under sudo, the home may be another user's.
    if next(filter(Path.exists, (path, *path.parents))).stat().st_uid == os.geteuid():
        path.mkdir(0o700, parents=True, exist_ok=True)
    descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
    facts = os.fstat(descriptor)
    if facts.st_uid != os.geteuid() or facts.st_mode & 0o022:
        os.close(descriptor)
        raise PermissionError(path)
    return descriptor


def _entry_name(sources: Iterable[Path], variant: str) -> str:
    digest = hashlib.sha256(f"{sys.version} {variant}".encode())
    for file in sources:
        content = file.read_bytes()
        digest.update(b"%b %d %b" % (os.fsencode(file), len(content), content))
    return f"schema-{digest.hexdigest()[:32]}"


def _read(entry: Path) -> Schema | None:
    try:
        content = entry.read_bytes()
    except OSError:
        return None
    checksum, pickled = content[:_DIGEST_SIZE], content[_DIGEST_SIZE:]
    if hashlib.sha256(pickled).digest() != checksum:
        return None
    schema: Schema = pickle.loads(pickled)
    return schema


def _write(entry: Path, schema: Schema) -> None:
    pickled = pickle.dumps(schema)
    descriptor, draft = tempfile.mkstemp(prefix="schema-", dir=entry.parent)
    with open(descriptor, "wb") as file:
        file.write(hashlib.sha256(pickled).digest() + pickled)
    os.replace(draft, entry)
    entries = sorted(entry.parent.glob("schema-*"), key=lambda each: each.stat().st_mtime)
    for old in entries[:-_MOST_ENTRIES]:
        old.unlink()
