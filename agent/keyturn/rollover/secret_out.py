"""`--secret-out F`: F has the newest secrets, F.previous every other live one, F.ids their keys."""

import fcntl
import json
import os
import select
import stat
import termios
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from keyturn.rollover.errors import FleetError
from keyturn.rollover.fleet_view import FleetView
from keyturn.rollover.model import KeyInfo
from keyturn.rollover.secret_files import as_line, kept_secrets, numbered_lines
from keyturn.security.files import DirectoryError, write_file
from keyturn_datapath.keychain import Secret

_Label = tuple[int, bytes, str]
"""A key's id, its check value and its chain."""
_READER_SECONDS = 2.0


def previous_of(file: Path) -> Path:
    return file.with_name(f"{file.name}.previous")


class SecretOut:
    """A secret leaves these files only once it was seen in a chain, and then seen to be gone."""

    def __init__(self, file: Path) -> None:
        self.file = file
        self._previous, self._ids = previous_of(file), file.with_name(f"{file.name}.ids")
        self._is_stream = file.exists() and not file.is_file()

    def _held(self) -> list[Secret]:
        return [*kept_secrets(self._previous), *kept_secrets(self.file)]

    def completed(self, keys: Sequence[KeyInfo]) -> list[KeyInfo]:
        """Give keys the secrets that an earlier run kept for them."""
        held = {secret.check_value: secret for secret in self._held()}
        return [replace(key, secret=key.secret or held.get(key.check_value or b"")) for key in keys]

    def write(self, new: Sequence[KeyInfo], fleet: FleetView) -> None:
        """Keep new keys, beside all that the files held and all that the fleet shows."""
        secrets = [key.secret for key in new if key.secret]
        if self._is_stream:
            if secrets:
                self._send(_lines(secrets))
            return
        live = [key for key_id in sorted(fleet.key_ids) for key in fleet.copies(key_id)]
        newest = secrets or kept_secrets(self.file)
        others = dict.fromkeys([*self._held(), *(key.secret for key in live if key.secret)])
        labels = [*self._labels(), *_labelled([*live, *new], fleet.chain_name)]
        # In this order, a crash leaves a secret in two files and never in none.
        self._store(
            self._previous, _lines([each for each in others if each not in newest or secrets])
        )
        if secrets:
            self._store(self.file, _lines(secrets))
        self._record([each for each in others if each not in newest], newest, labels)

    def tidy(self, fleet: FleetView) -> None:
        """Let go of the secrets whose keys have left the chain."""
        live = [key for key_id in sorted(fleet.key_ids) for key in fleet.copies(key_id)]
        unknown = fleet.key_ids - {key.id for key in live if key.check_value}
        if self._is_stream or unknown:
            return
        before, name = self._labels(), fleet.chain_name
        labels = [*(each for each in before if each[2] != name), *_labelled(live, name)]
        gone = {value for _, value, _ in before} - {value for _, value, _ in labels}
        others = [each for each in kept_secrets(self._previous) if each.check_value not in gone]
        self._record(others, kept_secrets(self.file), labels)

    def _record(self, others: list[Secret], newest: list[Secret], labels: list[_Label]) -> None:
        self._store(self._previous, _lines(others))
        held = {secret.check_value for secret in (*others, *newest)}
        lines = (
            f"{key_id} {value.hex(':')} {json.dumps(chain)}\n"
            for key_id, value, chain in sorted(set(labels), key=lambda each: (each[2], each[0]))
            if value in held
        )
        self._store(self._ids, "".join(lines).encode())

    def _labels(self) -> list[_Label]:
        labels = []
        for _, line in numbered_lines(self._ids, str(self._ids)) if self._ids.is_file() else ():
            try:
                key_id, value, chain = line.split(maxsplit=2)
                labels.append(
                    (int(key_id), bytes.fromhex(value.replace(":", "")), json.loads(chain))
                )
            except ValueError:
                continue  # Its secret then counts as one never seen, and stays.
        return labels

    def _store(self, file: Path, content: bytes) -> None:
        try:
            if content:
                write_file(Path(os.path.realpath(file)), content)
            else:
                file.unlink(missing_ok=True)
        except DirectoryError as error:
            raise FleetError(f"{error}.") from None
        except OSError as error:
            raise FleetError(f"cannot write {file}: {error.strerror}.") from None

    def _send(self, content: bytes) -> None:
        try:
            with self.file.open("wb") as stream:
                stream.write(content)
                stream.flush()
                if stat.S_ISFIFO(os.fstat(stream.fileno()).st_mode) and _is_lost(stream.fileno()):
                    raise FleetError(f"cannot write {self.file}: its reader left without reading.")
        except OSError as error:
            raise FleetError(f"cannot write {self.file}: {error.strerror}.") from None


def _is_lost(pipe: int) -> bool:
    """A write into a pipe's buffer succeeds even if the program at its end is about to fail."""
    poll, deadline = select.poll(), time.monotonic() + _READER_SECONDS
    poll.register(pipe, select.POLLERR)
    while time.monotonic() < deadline:
        has_left = bool(poll.poll(10))
        if not any(fcntl.ioctl(pipe, termios.FIONREAD, bytes(4))):
            return False
        if has_left:
            return True
    return False


def _lines(secrets: Iterable[Secret]) -> bytes:
    return "".join(f"{as_line(secret)}\n" for secret in secrets).encode()


def _labelled(keys: Iterable[KeyInfo], chain: str) -> list[_Label]:
    return [(key.id, key.check_value, chain) for key in keys if key.check_value]
