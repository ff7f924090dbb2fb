"""What a node proves itself with: an SSH host key and a TLS certificate."""

import ipaddress
import re
import socket
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519
from cryptography.hazmat.primitives.serialization import Encoding, PrivateFormat, PublicFormat
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from keyturn.security.files import DirectoryError, read_file, write_file

# Clients pin this certificate, so an expiry could only lock them out, and a node may first start
# with a wrong clock. The end is RFC 5280's "no well-defined expiration".
_VALID_FROM = datetime(2000, 1, 1, tzinfo=UTC)
_VALID_UNTIL = datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC)
_DNS_NAME = re.compile(r"[A-Za-z0-9_.-]{1,253}")
_UNREADABLE = (ValueError, TypeError, UnsupportedAlgorithm)


def ensure_host_key(file: Path) -> None:
    """Make the key if there is none, and keep the public half beside it."""
    if not file.exists():
        fresh = ed25519.Ed25519PrivateKey.generate()
        write_file(
            file,
            fresh.private_bytes(Encoding.PEM, PrivateFormat.OpenSSH, serialization.NoEncryption()),
        )
    content = read_file(file, "the SSH host key")
    is_openssh = b"OPENSSH PRIVATE KEY" in content
    load = serialization.load_ssh_private_key if is_openssh else serialization.load_pem_private_key
    try:
        line = load(content, None).public_key().public_bytes(Encoding.OpenSSH, PublicFormat.OpenSSH)
    except _UNREADABLE:
        raise DirectoryError(
            f"{file} is not an SSH private key without a passphrase. Put one there, or delete it"
            " to get a new host key."
        ) from None
    public = file.with_name(f"{file.name}.pub")
    if not public.exists() or not read_file(public, "the SSH host key").startswith(line):
        write_file(public, line + b"\n", 0o644)


def ensure_certificate(certificate: Path, private_key: Path, names: Iterable[str]) -> None:
    """Make a self-signed certificate for this host and some more names, if there is none."""
    if certificate.exists():
        return
    if not private_key.exists():
        fresh = ec.generate_private_key(ec.SECP256R1())
        write_file(
            private_key,
            fresh.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, serialization.NoEncryption()),
        )
    try:
        key = serialization.load_pem_private_key(read_file(private_key, "the TLS key"), None)
    except _UNREADABLE:
        key = None
    if not isinstance(key, ec.EllipticCurvePrivateKey):
        raise DirectoryError(
            f"{certificate} is missing. Put the certificate for {private_key} there, or delete"
            " that key too to get a new pair."
        )
    write_file(certificate, _self_signed(key, names).public_bytes(Encoding.PEM), 0o644)


def check_certificate(certificate: Path, private_key: Path) -> None:
    """Refuse a pair that TLS could not serve, with a better message than OpenSSL's."""
    try:
        own = x509.load_pem_x509_certificates(read_file(certificate, "the TLS certificate"))[0]
    except ValueError:
        raise DirectoryError(f"{certificate} is not a certificate in PEM form") from None
    try:
        key = serialization.load_pem_private_key(read_file(private_key, "the TLS key"), None)
    except _UNREADABLE:
        message = f"{private_key} is not a private key in PEM form without a passphrase"
        raise DirectoryError(message) from None
    if key.public_key() != own.public_key():
        raise DirectoryError(
            f"{private_key} is not the key of the first certificate in {certificate}"
        )


def _alternative_names(names: Iterable[str]) -> list[x509.GeneralName]:
    found: list[x509.GeneralName] = []
    for name in dict.fromkeys(["localhost", "127.0.0.1", "::1", socket.gethostname(), *names]):
        try:
            address = ipaddress.ip_address(name.partition("%")[0])
        except ValueError:
            if _DNS_NAME.fullmatch(name):
                found.append(x509.DNSName(name))
        else:
            if not address.is_unspecified:
                found.append(x509.IPAddress(address))
    return found


def _self_signed(key: ec.EllipticCurvePrivateKey, names: Iterable[str]) -> x509.Certificate:
    serial = x509.random_serial_number()
    # A subject of its own, so that one file can hold the certificates of a whole fleet.
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, f"keyturn {serial:x}"[:24])])
    public = key.public_key()
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        key_cert_sign=False,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    return (
        x509.CertificateBuilder(subject, subject, public, serial, _VALID_FROM, _VALID_UNTIL)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .add_extension(x509.SubjectAlternativeName(_alternative_names(names)), critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(public), critical=False)
        .sign(key, hashes.SHA256())
    )
