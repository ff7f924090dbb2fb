"""Reads a user's SSH private key, and the certificate beside it."""

from collections.abc import Sequence
from pathlib import Path

import asyncssh

from keyturn.rollover.errors import NodeError
from keyturn.rollover.inventory.hosts import Host
from keyturn_common.files import MIB, UnreadableFile, decode_stream, read_bytes

_CERTIFICATE = "-cert.pub"


def read_private_key(host: Host, file: Path) -> Sequence[asyncssh.SSHKeyPair]:
    """Empty for an encrypted key with no password, which ssh-agent may hold."""
    name = str(file.expanduser()).removesuffix(_CERTIFICATE)
    try:
        key = asyncssh.import_private_key(_text(Path(name)), host.password)
        if not (beside := Path(name + _CERTIFICATE)).exists():
            return asyncssh.load_keypairs([key])
        certificate = asyncssh.import_certificate(_text(beside))
        return asyncssh.load_keypairs([(key, certificate)])
    except UnreadableFile as error:
        raise NodeError(host.name, f"{error}.") from None
    except ValueError as error:
        if not host.password and "assphrase" in str(error):
            return []
        cause = f"{file} is not a private key, or ansible_password does not unlock it."
        raise NodeError(host.name, cause) from None


def _text(file: Path) -> bytes:
    return "".join(decode_stream([read_bytes(file, MIB)])).encode()
