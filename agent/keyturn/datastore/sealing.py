"""Encrypted rows in SQLite.

Each row is sealed with AES-GCM under its name. A digest of all rows is sealed too, so that a lost,
added or outdated row shows. It is the exclusive or of a keyed hash of each row's tag, so a commit
still touches only its own rows.
"""

import os
from collections.abc import Iterable, Iterator, Sequence
from hashlib import blake2b
from io import BytesIO
from sqlite3 import Connection

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from keyturn.datastore.rows import Row

_NONCE_SIZE = 12
_TAG_SIZE = 16
_BATCH = 400
"""Older SQLite takes 999 parameters in a statement."""
_KEY_CHECK = b"key-check"
_DIGEST = b"digest"


def _blobs(values: Iterable[bytes]) -> list[bytearray]:
    """sqlite3 looks for an adapter for each `bytes`, which takes longer than copying it."""
    return list(map(bytearray, values))


class Damaged(Exception):
    """The text says what was found."""


class Sealer:
    """Reads and writes under one storage key, within the caller's transaction."""

    def __init__(self, key: bytes) -> None:
        self._cipher = AESGCM(blake2b(b"rows", key=key, digest_size=32).digest())
        self._hash = blake2b(b"digest", key=key, digest_size=_TAG_SIZE)
        self._written: tuple[bytes, int] | None = None
        """The last digest that was written, sealed and in clear. It may have been rolled back."""

    def _seal(self, name: bytes, body: bytes, nonce: bytes) -> bytes:
        return nonce + self._cipher.encrypt(nonce, body, name)

    def _unseal(self, name: bytes, sealed: bytes) -> bytes | None:
        try:
            return self._cipher.decrypt(sealed[:_NONCE_SIZE], sealed[_NONCE_SIZE:], name)
        except (InvalidTag, ValueError, TypeError):
            return None

    def _share(self, sealed: bytes) -> int:
        # With bare tags, whoever has old copies could pick outdated rows that cancel out.
        keyed = self._hash.copy()
        keyed.update(sealed[-_TAG_SIZE:])
        return int.from_bytes(keyed.digest())

    def _set(self, database: Connection, name: bytes, body: bytes) -> bytes:
        sealed = self._seal(name, body, os.urandom(_NONCE_SIZE))
        database.execute("REPLACE INTO meta VALUES (?, ?)", _blobs([name, sealed]))
        return sealed

    def _digest(self, database: Connection) -> int:
        row = database.execute("SELECT body FROM meta WHERE name = ?", _blobs([_DIGEST])).fetchone()
        if row and self._written and row[0] == self._written[0]:
            return self._written[1]
        if (digest := row and self._unseal(_DIGEST, row[0])) is None:
            raise Damaged("a header row does not decrypt")
        return int.from_bytes(digest)

    def reset(self, database: Connection) -> None:
        """Leave the tables empty, and under this key."""
        for table in ("meta", "data"):
            columns = "name BLOB PRIMARY KEY, body BLOB NOT NULL"
            database.execute(f"CREATE TABLE IF NOT EXISTS {table} ({columns}) WITHOUT ROWID")
            database.execute(f"DELETE FROM {table}")
        self._set(database, _KEY_CHECK, b"")
        self._set(database, _DIGEST, bytes(_TAG_SIZE))

    def opens(self, database: Connection) -> bool:
        """Whether this is the right key. Two rows tell a wrong key from a damaged row."""
        rows = dict(database.execute("SELECT name, body FROM meta"))
        if rows.keys() != {_KEY_CHECK, _DIGEST}:
            raise Damaged("its header rows are missing")
        opened = {self._unseal(name, body) is not None for name, body in rows.items()}
        if len(opened) > 1:
            raise Damaged("a header row does not decrypt")
        return opened.pop()

    def read(self, database: Connection) -> Iterator[tuple[bytes, bytes]]:
        """Yield every row in clear, shortest name first, and then check that none was missing."""
        if database.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
            raise Damaged("its pages do not fit together")
        digest = self._digest(database)
        for name, sealed in database.execute("SELECT name, body FROM data ORDER BY length(name)"):
            if (body := self._unseal(name, sealed)) is None:
                raise Damaged("a row does not decrypt")
            digest ^= self._share(sealed)
            yield name, body
        if digest:
            raise Damaged("rows are missing or out of date")

    def write(self, database: Connection, rows: Sequence[Row]) -> None:
        digest = self._digest(database)
        for start in range(0, len(rows), _BATCH):
            batch = dict(rows[start : start + _BATCH])
            replaced = f"SELECT body FROM data WHERE name IN ({','.join('?' * len(batch))})"
            for (old,) in database.execute(replaced, _blobs(batch)).fetchall():
                digest ^= self._share(old)
            gone: list[bytes] = []
            written: list[bytes] = []
            nonces = BytesIO(os.urandom(_NONCE_SIZE * len(batch)))
            for name, body in batch.items():
                if body is None:
                    gone.append(name)
                else:
                    sealed = self._seal(name, body, nonces.read(_NONCE_SIZE))
                    digest ^= self._share(sealed)
                    written += name, sealed
            # One statement takes half the time of one for each row.
            if gone:
                names = ",".join("?" * len(gone))
                database.execute(f"DELETE FROM data WHERE name IN ({names})", _blobs(gone))
            if written:
                values = ",".join(["(?,?)"] * (len(written) // 2))
                database.execute(f"REPLACE INTO data VALUES {values}", _blobs(written))
        self._written = self._set(database, _DIGEST, digest.to_bytes(_TAG_SIZE)), digest
