"""Making secrets, and the files that hold them: one secret a line."""

import os
import secrets
import sys
from collections.abc import Sequence
from pathlib import Path

from keyturn.rollover.errors import FleetError
from keyturn.rollover.inventory.text import decode
from keyturn.security.files import DirectoryError, read_file, write_file
from keyturn_datapath.keychain import Secret

_HEX = "hex:"
_LARGEST_FILE = 1 << 20


def make_secret() -> Secret:
    """256 random bits or so, in letters and digits, which every router's syntax can hold."""
    alphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789"
    return Secret("".join(secrets.choice(alphabet) for _ in range(43)).encode())


def as_text(secret: Secret) -> str | None:
    """The secret as text that a file and XML carry unchanged, if it is such."""
    try:
        text = secret.reveal().decode()
    except UnicodeDecodeError:
        return None
    return text if text.isprintable() and text == text.strip() else None


def read_secrets(file: Path | str) -> tuple[Secret, ...]:
    """Read a file of secrets, or standard input for `-`. Raises FleetError."""
    name = "standard input" if str(file) == "-" else str(file)
    try:
        if str(file) == "-":
            content = sys.stdin.buffer.read(_LARGEST_FILE)
        else:
            content = read_file(Path(file), "the secret file", _LARGEST_FILE)
    except DirectoryError as error:
        raise FleetError(f"{error}.") from None
    lines = enumerate(decode(content, name).split("\n"), 1)
    found = tuple(_secret(line, f"{name}, line {n}") for n, line in lines if line.strip())
    if not found:
        raise FleetError(f"There is no secret in {name}.")
    return found


def _secret(line: str, where: str) -> Secret:
    if line.startswith(_HEX):
        try:
            return Secret(bytes.fromhex(line.removeprefix(_HEX).replace(":", "")))
        except ValueError:
            raise FleetError(f"{where}: pairs of hexadecimal digits must follow {_HEX}") from None
    secret = Secret(line.encode())
    if as_text(secret) is None:
        raise FleetError(
            f"{where}: the secret begins or ends with white space, or has a control character. "
            f"Remove it, or write the secret as {_HEX} and its octets."
        )
    return secret


def _line(secret: Secret) -> str:
    text = as_text(secret)
    return _HEX + secret.reveal().hex() if text is None or text.startswith(_HEX) else text


class SecretOut:
    """Where new secrets are kept. What the file held stays beside it while it is still in use."""

    def __init__(self, file: Path) -> None:
        self.file = file
        self._previous = file.with_name(f"{file.name}.previous")

    def write(self, new: Sequence[Secret]) -> None:
        content = "".join(f"{_line(secret)}\n" for secret in new).encode()
        try:
            if self.file.exists() and not self.file.is_file():  # A pipe to a vault.
                self.file.write_bytes(content)
                return
            if self.file.is_file() and self.file.stat().st_size:
                held = (self._previous, self.file)
                lines = [line for f in held if f.exists() for line in f.read_bytes().splitlines()]
                write_file(self._previous, b"".join(line + b"\n" for line in dict.fromkeys(lines)))
            write_file(Path(os.path.realpath(self.file)), content)
        except DirectoryError as error:
            raise FleetError(f"{error}.") from None
        except OSError as error:
            raise FleetError(f"cannot write {self.file}: {error.strerror}.") from None

    def holds(self, check_values: set[bytes | None]) -> bool:
        try:
            held = read_secrets(self.file) if self.file.is_file() else ()
        except FleetError:
            return False
        return check_values <= {secret.check_value for secret in held}

    def forget_previous(self) -> None:
        if self._previous.is_file():
            self._previous.unlink()
