"""The configuration on disk: one SQLite file, each row of which is encrypted."""

from __future__ import annotations

import os
import sqlite3
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from keyturn.datastore import note_rows
from keyturn.datastore.rows import Row, changed_rows, read_rows
from keyturn.datastore.sealing import Damaged, Sealer
from keyturn.engine.errors import YangError
from keyturn.engine.schema import Schema
from keyturn.engine.tree import Node

FORMAT = 1
"""The store's format version, kept in SQLite's user_version."""

_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


class StoreError(Exception):
    """The store cannot be read or written. Nothing in it has changed."""


class WrongKey(StoreError):
    """The store was written under another storage key."""


def _transaction(database: sqlite3.Connection) -> sqlite3.Connection:
    """Begin one, for a `with` block to commit or roll back."""
    database.execute("BEGIN IMMEDIATE")
    return database


def _has_log(file: Path) -> bool:
    return Path(f"{file}-wal").exists()


class Store:
    """Safe to use from any thread. `key` is the 32 octets of the storage key.

    The file appears, whole, with the first write, and nothing alters it before a write.
    """

    def __init__(self, file: Path, key: bytes) -> None:
        self._file = file
        self._sealer = Sealer(key)
        self._lock = threading.Lock()
        self._writer: sqlite3.Connection | None = None
        self._pieces: dict[str, int] = {}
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
        except Damaged as sign:
            raise self._damaged(str(sign)) from None
        except (sqlite3.Error, UnicodeDecodeError) as error:
            if getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF in _DAMAGE:
                raise self._damaged("SQLite cannot read it") from None
            raise StoreError(f"cannot read the store {self._file}: {error}") from None

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            with self._lock:
                yield
        except Damaged as sign:
            raise self._damaged(str(sign)) from None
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
                # Syncing a log that grows takes longer than syncing one that is written over.
                self._writer.execute("PRAGMA wal_autocheckpoint = 128")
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
        if not self._sealer.opens(database):
            raise WrongKey(
                f"the storage key is not the one that wrote {self._file}. Put the right one back,"
                " or say where it is with --storage-key."
            )

    def load(self, schema: Schema) -> tuple[Node, dict[str, str]]:
        """Return the stored tree and notes."""
        if self.is_new:
            return Node(), {}
        of_notes: list[tuple[bytes, bytes]] = []

        def tree_rows() -> Iterator[tuple[bytes, bytes]]:
            for name, body in self._sealer.read(database):
                if name.startswith(note_rows.PREFIX):
                    of_notes.append((name, body))
                else:
                    yield name, body

        with self._reading() as database:
            try:
                tree = read_rows(schema, tree_rows())
            except KeyError:
                raise self._damaged("a row has no parent") from None
            except YangError as error:
                raise StoreError(
                    f"{self._file} holds data that the loaded modules do not allow. If it comes"
                    f" from a module of your own, give its directory with --yang-dir. {error}"
                ) from None
        notes = list(note_rows.notes_of(of_notes))
        self._pieces = {name: count for name, _, count in notes if count}
        return tree, {name: text for name, text, _ in notes}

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
            for _ in self._sealer.read(copy):
                pass
            return copy.serialize()

    def write(self, old: Node, new: Node, notes: Mapping[str, str | None]) -> None:
        """Replace the stored tree `old`, and set or delete notes, in one synced transaction."""
        if old is new and not notes and not self.is_new:
            return
        rows = list(changed_rows(old, new))
        with self._writing():
            of_notes, counts = note_rows.rows_of(notes, self._pieces)
            if self.is_new:
                self._create(rows + of_notes)
                self.is_new = False
            else:
                with _transaction(database := self._connection()):
                    self._sealer.write(database, rows + of_notes)
            for name, count in counts.items():
                self._pieces[name] = count
                if not count:
                    del self._pieces[name]

    def _create(self, rows: Sequence[Row]) -> None:
        """Write the file under another name first: then an empty store is always a damaged one."""
        draft = self._file.with_name(f".{self._file.name}.part")
        draft.unlink(missing_ok=True)
        draft.touch(0o600)
        with closing(sqlite3.connect(draft, isolation_level=None)) as database:
            database.execute("PRAGMA journal_mode = MEMORY")
            database.execute("PRAGMA synchronous = FULL")
            with _transaction(database):
                database.execute(f"PRAGMA user_version = {FORMAT}")
                self._sealer.reset(database)
                self._sealer.write(database, rows)
            database.execute("PRAGMA journal_mode = WAL")
        draft.replace(self._file)
        directory = os.open(self._file.parent, os.O_RDONLY)
        try:
            os.fsync(directory)
        finally:
            os.close(directory)

    def change_key(self, key: bytes) -> None:
        """Seal everything under another key, in one transaction."""
        sealer = Sealer(key)
        with self._writing():
            with _transaction(database := self._connection()):
                rows = list(self._sealer.read(database))
                sealer.reset(database)
                sealer.write(database, rows)
            self._sealer = sealer
            # Free pages and the log still hold what the old key opens. The change stands anyway.
            with suppress(sqlite3.Error):
                database.execute("VACUUM")
                database.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def close(self) -> None:
        with self._writing():
            self._disconnect()
