"""Reads a user's SSH private key.

paramiko's own readers refuse sound keys: PKCS #8, and some whose comment is empty or not ASCII.
"""

import io
from pathlib import Path

import paramiko
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa

from keyturn.rollover.errors import NodeError
from keyturn.rollover.inventory.hosts import Host

_CERTIFICATE = "-cert.pub"


def read_private_key(host: Host, file: Path) -> paramiko.PKey | None:
    """None for an encrypted key with no password, which ssh-agent may hold."""
    name = str(file.expanduser()).removesuffix(_CERTIFICATE)
    data = Path(name).read_bytes()
    try:
        try:
            loaded = _load(data, None)
        except TypeError:  # It is encrypted.
            if not host.password:
                return None
            loaded = _load(data, host.password.encode())
        key = _for_paramiko(loaded)
        if Path(name + _CERTIFICATE).exists():
            key.load_certificate(name + _CERTIFICATE)
    except (ValueError, UnsupportedAlgorithm, paramiko.SSHException):
        cause = f"{file} is not a private key, or ansible_password does not unlock it."
        raise NodeError(host.name, cause) from None
    return key


def _load(data: bytes, password: bytes | None) -> object:
    if b"BEGIN OPENSSH PRIVATE KEY" in data:
        return serialization.load_ssh_private_key(data, password)
    return serialization.load_pem_private_key(data, password)


def _for_paramiko(key: object) -> paramiko.PKey:
    if isinstance(key, rsa.RSAPrivateKey):
        return paramiko.RSAKey(key=key)
    if isinstance(key, ec.EllipticCurvePrivateKey):
        return paramiko.ECDSAKey(vals=(key, key.public_key()))
    if isinstance(key, ed25519.Ed25519PrivateKey):
        text = key.private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.OpenSSH,
            serialization.NoEncryption(),
        )
        return paramiko.Ed25519Key(file_obj=io.StringIO(text.decode()))
    raise UnsupportedAlgorithm("not RSA, ECDSA or Ed25519")
