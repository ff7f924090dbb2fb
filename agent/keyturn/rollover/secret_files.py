"""Making secrets, and the files that hold them: one secret a line."""

import re
import secrets
import sys
import unicodedata
from pathlib import Path

from keyturn.platforms.secrets import USUAL_LENGTH
from keyturn.rollover.errors import FleetError
from keyturn_common.files import UnreadableFile, decode, read_bytes, read_stream
from keyturn_datapath.keychain import Secret

_HEX = "hex:"
_COMMENT = re.compile(r"\s*#+(\s|$)")
_LARGEST_FILE = 1 << 20


def make_secret(length: int = USUAL_LENGTH) -> Secret:
    """Random letters and digits, which every router's syntax can hold. 43 are about 256 bits."""
    alphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789"
    return Secret("".join(secrets.choice(alphabet) for _ in range(length)).encode())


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
    found = tuple(_secret(line, f"{name}, line {n}") for n, line in numbered_lines(file, name))
    if not found:
        raise FleetError(f"There is no secret in {name}.")
    return found


def numbered_lines(file: Path | str, name: str) -> list[tuple[int, str]]:
    """Return the lines that are neither blank nor comments."""
    try:
        if str(file) == "-":
            content = read_stream(sys.stdin.buffer, _LARGEST_FILE, name)
        else:
            content = read_bytes(Path(file), _LARGEST_FILE)
        lines = enumerate(re.split(r"\r\n?|\n", decode(content, name)), 1)
    except UnreadableFile as error:
        raise FleetError(f"{error}.") from None
    return [(n, line) for n, line in lines if line.strip() and not _COMMENT.match(line)]


def _secret(line: str, where: str) -> Secret:
    way_round = f"write the secret as {_HEX} and its octets"
    if line.lower().startswith(_HEX):
        try:
            secret = Secret(bytes.fromhex(line[len(_HEX) :].replace(":", "")))
        except ValueError:
            secret = Secret(b"")
        if not secret:
            raise FleetError(f"{where}: pairs of hexadecimal digits must follow {_HEX}")
        return secret
    if line.startswith("#"):
        raise FleetError(
            f"{where}: this may be a comment or a secret. Put a space after the #, or {way_round}."
        )
    if odd := next((each for each in line if not each.isprintable()), None):
        what = unicodedata.name(odd, "control character").lower()
        raise FleetError(f"{where}: the secret has a {what} in it. Remove it, or {way_round}.")
    if line != line.strip():
        raise FleetError(
            f"{where}: the secret begins or ends with white space. Remove it, or {way_round}."
        )
    return Secret(line.encode())


def as_line(secret: Secret) -> str:
    """The secret as `read_secrets` takes it back."""
    text = as_text(secret)
    if text is None or text.lower().startswith((_HEX, "#")):
        return _HEX + secret.reveal().hex()
    return text


def kept_secrets(file: Path) -> list[Secret]:
    """Read a file that keyturn keeps. A line that is not well-formed may be a secret even so."""
    if not file.is_file():
        return []
    try:
        lines = re.split(r"\r\n?|\n", decode(read_bytes(file, _LARGEST_FILE), file))
    except UnreadableFile as error:
        raise FleetError(f"{error}.") from None
    return [from_line(line) for line in lines if line.strip()]


def from_line(line: str) -> Secret:
    try:
        return _secret(line, "")
    except FleetError:
        return Secret(line.encode())
