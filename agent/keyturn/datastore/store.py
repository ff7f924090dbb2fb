"""The configuration on disk: one SQLite file, each row of which is encrypted."""

from __future__ import annotations

import os
import sqlite3
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from keyturn.datastore.rows import changed_rows, read_rows
from keyturn.engine.errors import YangError
from keyturn.engine.schema import Schema
from keyturn.engine.tree import Node

FORMAT = 1
"""The store's format version, kept in SQLite's user_version."""

_NONCE_SIZE = 12
_KEY_CHECK = b"key-check"
_TABLES = (
    "CREATE TABLE meta (name BLOB PRIMARY KEY, body BLOB NOT NULL) WITHOUT ROWID",
    "CREATE TABLE data (name BLOB PRIMARY KEY, body BLOB NOT NULL) WITHOUT ROWID",
    "CREATE TABLE notes (name TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID",
)


class StoreError(Exception):
    """The store cannot be read or written. Nothing in it has changed."""


class Store:
    """Safe to use from any thread. `key` is the 32 octets of the storage key."""

    def __init__(self, file: Path, key: bytes) -> None:
        self._file = file
        self._cipher = AESGCM(key)
        self._lock = threading.Lock()
        with self._failing("open"):
            self._database = sqlite3.connect(file, isolation_level=None, check_same_thread=False)
            try:
                self.is_new = self._check_format()
                self._database.execute("PRAGMA journal_mode = WAL")
                self._database.execute("PRAGMA synchronous = FULL")
            except BaseException:
                self._database.close()
                raise

    @contextmanager
    def _failing(self, verb: str) -> Iterator[None]:
        try:
            with self._lock:
                yield
        except sqlite3.Error as error:
            raise StoreError(f"cannot {verb} the store {self._file}: {error}") from None

    def _check_format(self) -> bool:
        """Return whether nothing was ever committed to the store."""
        (version,) = self._database.execute("PRAGMA user_version").fetchone()
        if version == 0 and not self._database.execute("SELECT 1 FROM sqlite_master").fetchone():
            return True
        if version != FORMAT:
            raise StoreError(
                f"{self._file} has store format {version}, and this keyturn reads format {FORMAT}."
                " Run the release that wrote it, or a later one."
            )
        row = self._database.execute(
            "SELECT body FROM meta WHERE name = ?", [_KEY_CHECK]
        ).fetchone()
        try:
            self._unseal(_KEY_CHECK, row[0] if row else b"")
        except StoreError:
            raise StoreError(f"the storage key is not the one that wrote {self._file}") from None
        return False

    def _seal(self, name: bytes, body: bytes) -> bytes:
        nonce = os.urandom(_NONCE_SIZE)
        return nonce + self._cipher.encrypt(nonce, body, name)

    def _unseal(self, name: bytes, sealed: bytes) -> bytes:
        try:
            return self._cipher.decrypt(sealed[:_NONCE_SIZE], sealed[_NONCE_SIZE:], name)
        except (InvalidTag, ValueError, TypeError):
            raise StoreError(f"{self._file} is damaged: a row does not decrypt") from None

    def load(self, schema: Schema) -> tuple[Node, dict[str, str]]:
        """Return the stored tree and notes."""
        if self.is_new:
            return Node(), {}
        with self._failing("read"):
            rows = self._database.execute("SELECT name, body FROM data ORDER BY length(name)")
            try:
                tree = read_rows(schema, ((name, self._unseal(name, body)) for name, body in rows))
            except KeyError:
                raise StoreError(f"{self._file} is damaged: a row has no parent") from None
            except YangError as error:
                raise StoreError(
                    f"{self._file} holds data that the loaded modules do not allow. If it comes"
                    f" from a module of your own, give its directory with --yang-dir. {error}"
                ) from None
            return tree, dict(self._database.execute("SELECT name, value FROM notes"))

    def write(self, old: Node, new: Node, notes: Mapping[str, str | None]) -> None:
        """Replace the stored tree `old`, and set or delete notes, in one synced transaction."""
        rows = list(changed_rows(old, new))
        if not (rows or notes or self.is_new):
            return
        with self._failing("write"):
            run, each = self._database.execute, self._database.executemany
            run("BEGIN IMMEDIATE")
            try:
                if self.is_new:
                    self._create()
                each("DELETE FROM data WHERE name = ?", [(n,) for n, body in rows if body is None])
                sealed = [(name, self._seal(name, body)) for name, body in rows if body is not None]
                each("INSERT OR REPLACE INTO data VALUES (?, ?)", sealed)
                for name, value in notes.items():
                    if value is None:
                        run("DELETE FROM notes WHERE name = ?", [name])
                    else:
                        run("INSERT OR REPLACE INTO notes VALUES (?, ?)", [name, value])
                run("COMMIT")
            finally:
                if self._database.in_transaction:
                    run("ROLLBACK")
            self.is_new = False

    def _create(self) -> None:
        for table in _TABLES:
            self._database.execute(table)
        self._database.execute(f"PRAGMA user_version = {FORMAT}")
        self._database.execute(
            "INSERT INTO meta VALUES (?, ?)", [_KEY_CHECK, self._seal(_KEY_CHECK, b"")]
        )

    def close(self) -> None:
        with self._failing("close"):
            self._database.close()
