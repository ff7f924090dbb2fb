"""The configuration on disk: one SQLite file, each row of which is encrypted.

Each row is sealed with AES-GCM under its name. The exclusive or of all rows' tags is sealed too,
so that a lost, added or outdated row shows, and a commit still touches only its own rows.
"""

from __future__ import annotations

import os
import sqlite3
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from keyturn.datastore.rows import Row, changed_rows, read_rows
from keyturn.engine.errors import YangError
from keyturn.engine.schema import Schema
from keyturn.engine.tree import Node

FORMAT = 1
"""The store's format version, kept in SQLite's user_version."""

_NONCE_SIZE = 12
_TAG_SIZE = 16
_BATCH = 500
_KEY_CHECK = b"key-check"
_DIGEST = b"digest"
_TABLES = (
    "CREATE TABLE meta (name BLOB PRIMARY KEY, body BLOB NOT NULL) WITHOUT ROWID",
    "CREATE TABLE data (name BLOB PRIMARY KEY, body BLOB NOT NULL) WITHOUT ROWID",
    "CREATE TABLE notes (name TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID",
)
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


class StoreError(Exception):
    """The store cannot be read or written. Nothing in it has changed."""


class WrongKey(StoreError):
    """The store was written under another storage key."""


def _seal(cipher: AESGCM, name: bytes, body: bytes) -> bytes:
    nonce = os.urandom(_NONCE_SIZE)
    return nonce + cipher.encrypt(nonce, body, name)


def _unseal(cipher: AESGCM, name: bytes, sealed: bytes) -> bytes | None:
    try:
        return cipher.decrypt(sealed[:_NONCE_SIZE], sealed[_NONCE_SIZE:], name)
    except (InvalidTag, ValueError, TypeError):
        return None


def _tag(sealed: bytes) -> int:
    return int.from_bytes(sealed[-_TAG_SIZE:])


def _set_digest(database: sqlite3.Connection, cipher: AESGCM, digest: int) -> None:
    sealed = _seal(cipher, _DIGEST, digest.to_bytes(_TAG_SIZE))
    database.execute("INSERT OR REPLACE INTO meta VALUES (?, ?)", [_DIGEST, sealed])


def _set_key_check(database: sqlite3.Connection, cipher: AESGCM) -> None:
    sealed = _seal(cipher, _KEY_CHECK, b"")
    database.execute("INSERT OR REPLACE INTO meta VALUES (?, ?)", [_KEY_CHECK, sealed])


@contextmanager
def _transaction(database: sqlite3.Connection) -> Iterator[None]:
    database.execute("BEGIN IMMEDIATE")
    try:
        yield
        database.execute("COMMIT")
    finally:
        if database.in_transaction:
            database.execute("ROLLBACK")


def _has_log(file: Path) -> bool:
    return Path(f"{file}-wal").exists()


class Store:
    """Safe to use from any thread. `key` is the 32 octets of the storage key.

    The file appears, whole, with the first write, and nothing alters it before a write.
    """

    def __init__(self, file: Path, key: bytes) -> None:
        self._file = file
        self._cipher = AESGCM(key)
        self._lock = threading.Lock()
        self._writer: sqlite3.Connection | None = None
        self.is_new = not file.exists()
        if self.is_new and _has_log(file):
            raise self._damaged("the file is missing, though its log is there")
        if not self.is_new:
            with self._reading() as database:
                self._check_header(database)

    def _damaged(self, sign: str) -> StoreError:
        return StoreError(
            f"the store {self._file} is damaged ({sign}). It is left as it is; restore a backup"
            " into a new directory."
        )

    @contextmanager
    def _reading(self) -> Iterator[sqlite3.Connection]:
        """Yield one consistent view, through a connection that cannot write."""
        # Without a log, a plain read-only connection would make one, or fail on a read-only disk.
        address = f"{self._file.absolute().as_uri()}?mode=ro"
        try:
            with self._lock:
                mode = "" if _has_log(self._file) else "&immutable=1"
                with closing(sqlite3.connect(address + mode, uri=True)) as database:
                    database.execute("BEGIN")
                    yield database
        except (sqlite3.Error, UnicodeDecodeError) as error:
            if getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF in _DAMAGE:
                raise self._damaged("SQLite cannot read it") from None
            raise StoreError(f"cannot read the store {self._file}: {error}") from None

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            with self._lock:
                yield
        except (sqlite3.Error, OSError) as error:
            cause = error.strerror if isinstance(error, OSError) else error
            if getattr(error, "sqlite_errorcode", 0) == sqlite3.SQLITE_READONLY:
                self._disconnect()  # SQLite settled for reading, and would never try again.
            raise StoreError(f"cannot write the store {self._file}: {cause}") from None

    def _connection(self) -> sqlite3.Connection:
        if self._writer is None:
            address = f"{self._file.absolute().as_uri()}?mode=rw"
            self._writer = sqlite3.connect(
                address, uri=True, isolation_level=None, check_same_thread=False
            )
            try:
                self._writer.execute("PRAGMA journal_mode = WAL")
                self._writer.execute("PRAGMA synchronous = FULL")
                self._writer.execute(f"PRAGMA journal_size_limit = {8 << 20}")
            except sqlite3.Error:
                self._disconnect()
                raise
        return self._writer

    def _disconnect(self) -> None:
        if self._writer:
            self._writer.close()
        self._writer = None

    def _check_header(self, database: sqlite3.Connection) -> None:
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if version > FORMAT:
            raise StoreError(
                f"{self._file} has the newer store format {version}, and this keyturn reads format"
                f" {FORMAT}. Run the release that wrote it, or a later one."
            )
        if version != FORMAT:
            raise self._damaged("it is empty, or not keyturn's")
        rows = dict(database.execute("SELECT name, body FROM meta"))
        if rows.keys() != {_KEY_CHECK, _DIGEST}:
            raise self._damaged("its header rows are missing")
        opened = [_unseal(self._cipher, name, body) is not None for name, body in rows.items()]
        if not any(opened):
            raise WrongKey(
                f"the storage key is not the one that wrote {self._file}. Put the right one back,"
                " or say where it is with --storage-key."
            )
        if not all(opened):
            raise self._damaged("a header row does not decrypt")

    def _digest(self, database: sqlite3.Connection) -> int:
        row = database.execute("SELECT body FROM meta WHERE name = ?", [_DIGEST]).fetchone()
        if (digest := row and _unseal(self._cipher, _DIGEST, row[0])) is None:
            raise self._damaged("a header row does not decrypt")
        return int.from_bytes(digest)

    def _rows(self, database: sqlite3.Connection) -> Iterator[tuple[bytes, bytes]]:
        """Yield every row in clear, parents first, and then check that none was missing."""
        if database.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
            raise self._damaged("its pages do not fit together")
        digest = self._digest(database)
        for name, sealed in database.execute("SELECT name, body FROM data ORDER BY length(name)"):
            if (body := _unseal(self._cipher, name, sealed)) is None:
                raise self._damaged("a row does not decrypt")
            digest ^= _tag(sealed)
            yield name, body
        if digest:
            raise self._damaged("rows are missing or out of date")

    def load(self, schema: Schema) -> tuple[Node, dict[str, str]]:
        """Return the stored tree and notes."""
        if self.is_new:
            return Node(), {}
        with self._reading() as database:
            try:
                tree = read_rows(schema, self._rows(database))
            except KeyError:
                raise self._damaged("a row has no parent") from None
            except YangError as error:
                raise StoreError(
                    f"{self._file} holds data that the loaded modules do not allow. If it comes"
                    f" from a module of your own, give its directory with --yang-dir. {error}"
                ) from None
            return tree, dict(database.execute("SELECT name, value FROM notes"))

    def snapshot(self) -> bytes:
        """Return a checked copy of the file as of one commit. Another process may be writing."""
        had_log = _has_log(self._file)
        try:
            return self._copy()
        except StoreError:
            if had_log or not _has_log(self._file):
                raise
            return self._copy()  # Its first write came while the file was read without locks.

    def _copy(self) -> bytes:
        with self._reading() as database, closing(sqlite3.connect(":memory:")) as copy:
            database.backup(copy)
            self._check_header(copy)
            for _ in self._rows(copy):
                pass
            return copy.serialize()

    def write(self, old: Node, new: Node, notes: Mapping[str, str | None]) -> None:
        """Replace the stored tree `old`, and set or delete notes, in one synced transaction."""
        # A secret rewritten with its own value changes no row, yet must take as long as any.
        if old is new and not notes and not self.is_new:
            return
        rows = list(changed_rows(old, new))
        with self._writing():
            if self.is_new:
                self._create(rows, notes)
                self.is_new = False
                return
            with _transaction(database := self._connection()):
                self._change(database, rows, notes)

    def _change(
        self, database: sqlite3.Connection, rows: Sequence[Row], notes: Mapping[str, str | None]
    ) -> None:
        run, each = database.execute, database.executemany
        digest = self._digest(database)
        for start in range(0, len(rows), _BATCH):
            batch = dict(rows[start : start + _BATCH])
            marks = ",".join("?" * len(batch))
            for (replaced,) in run(f"SELECT body FROM data WHERE name IN ({marks})", list(batch)):
                digest ^= _tag(replaced)
            sealed = {n: _seal(self._cipher, n, body) for n, body in batch.items() if body}
            for body in sealed.values():
                digest ^= _tag(body)
            if len(sealed) < len(batch):
                each("DELETE FROM data WHERE name = ?", [(n,) for n in batch if n not in sealed])
            each("INSERT OR REPLACE INTO data VALUES (?, ?)", sealed.items())
        _set_digest(database, self._cipher, digest)
        for name, value in notes.items():
            if value is None:
                run("DELETE FROM notes WHERE name = ?", [name])
            else:
                run("INSERT OR REPLACE INTO notes VALUES (?, ?)", [name, value])

    def _create(self, rows: Sequence[Row], notes: Mapping[str, str | None]) -> None:
        """Write the file under another name first: then an empty store is always a damaged one."""
        draft = self._file.with_name(f".{self._file.name}.part")
        draft.unlink(missing_ok=True)
        draft.touch(0o600)
        with closing(sqlite3.connect(draft, isolation_level=None)) as database:
            database.execute("PRAGMA journal_mode = MEMORY")
            database.execute("PRAGMA synchronous = FULL")
            with _transaction(database):
                for table in _TABLES:
                    database.execute(table)
                database.execute(f"PRAGMA user_version = {FORMAT}")
                _set_key_check(database, self._cipher)
                _set_digest(database, self._cipher, 0)
                self._change(database, rows, notes)
            database.execute("PRAGMA journal_mode = WAL")
        draft.replace(self._file)
        directory = os.open(self._file.parent, os.O_RDONLY)
        try:
            os.fsync(directory)
        finally:
            os.close(directory)

    def change_key(self, key: bytes) -> None:
        """Seal everything under another key, in one transaction."""
        cipher = AESGCM(key)
        with self._writing():
            with _transaction(database := self._connection()):
                digest = 0
                for name, body in list(self._rows(database)):
                    sealed = _seal(cipher, name, body)
                    digest ^= _tag(sealed)
                    database.execute("UPDATE data SET body = ? WHERE name = ?", [sealed, name])
                _set_key_check(database, cipher)
                _set_digest(database, cipher, digest)
            self._cipher = cipher
            # Free pages and the log still hold what the old key opens. The change stands anyway.
            with suppress(sqlite3.Error):
                database.execute("VACUUM")
                database.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def close(self) -> None:
        with self._writing():
            self._disconnect()
