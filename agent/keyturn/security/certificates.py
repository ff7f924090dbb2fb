"""TLS client certificates, and the names that they map to (RFC 7407, RFC 7589 section 7)."""

from __future__ import annotations

import hashlib
import ssl
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from ipaddress import IPv6Address

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.x509.oid import NameOID

from keyturn.datastore.commit import Participant
from keyturn.engine.diff import changed_entries
from keyturn.engine.entries import NO_ENTRIES
from keyturn.engine.errors import Tag, YangError
from keyturn.engine.paths import Step
from keyturn.engine.schema import Schema
from keyturn.engine.tree import NOTHING, Node, find

_HASHES = {2: "sha1", 3: "sha224", 4: "sha256", 5: "sha384", 6: "sha512"}
"""By their numbers in TLS, with which a fingerprint begins."""
_MOST_REMEMBERED = 256


@dataclass(frozen=True)
class _Mapping:
    fingerprint: bytes
    kind: str
    name: str | None

    def matches(self, certificate: bytes) -> bool:
        digest = hashlib.new(_HASHES[self.fingerprint[0]], certificate).digest()
        return digest == self.fingerprint[1:]


class Trust:
    """One version of the configuration."""

    def __init__(self, trusted: Sequence[bytes], mappings: Sequence[_Mapping]) -> None:
        self.trusted = trusted
        self.mappings = mappings
        self.name_for = lru_cache(_MOST_REMEMBERED)(self._name_for)

    def _name_for(self, presented: tuple[bytes, ...]) -> str | None:
        """Return the name for a chain that TLS has verified, perhaps under older trust."""
        try:
            chain = self._chain(presented)
            own = x509.load_der_x509_certificate(presented[0])
            matching = (m for m in self.mappings if any(map(m.matches, chain)))
            return next((name for m in matching for name in _names(m, own)), None)
        except (ValueError, x509.DuplicateExtension, x509.UnsupportedGeneralNameType):
            return None

    def _chain(self, presented: tuple[bytes, ...]) -> list[bytes]:
        """Return the client's certificate and its issuers, or nothing if none is trusted.

        A client may send any certificate along, so only those that really issued its own count.
        """
        chain = [presented[0]]
        others = dict.fromkeys((*self.trusted, *presented[1:]))
        while issuer := next((c for c in others if c not in chain and _issued(c, chain[-1])), None):
            chain.append(issuer)
        return chain if any(link in self.trusted for link in chain) else []


def _issued(issuer: bytes, subject: bytes) -> bool:
    try:
        authority = x509.load_der_x509_certificate(issuer)
        x509.load_der_x509_certificate(subject).verify_directly_issued_by(authority)
        if authority.version is x509.Version.v1:
            return authority.issuer == authority.subject
        return authority.extensions.get_extension_for_class(x509.BasicConstraints).value.ca
    except (ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm, x509.ExtensionNotFound):
        return False


def _names(mapping: _Mapping, certificate: x509.Certificate) -> Iterator[str]:
    if mapping.name is not None:
        yield mapping.name
    elif mapping.kind == "common-name":
        for attribute in certificate.subject.get_attributes_for_oid(NameOID.COMMON_NAME):
            yield str(attribute.value)
    else:
        for extension in certificate.extensions:
            if isinstance(extension.value, x509.SubjectAlternativeName):
                found = filter(None, map(_alternative_name, extension.value))
                yield from (name for kind, name in found if mapping.kind in (kind, "san-any"))


def _alternative_name(name: x509.GeneralName) -> tuple[str, str] | None:
    if isinstance(name, x509.RFC822Name):
        local, at, host = name.value.rpartition("@")
        return "san-rfc822-name", local + at + host.lower()
    if isinstance(name, x509.DNSName):
        return "san-dns-name", name.value.lower()
    if isinstance(name, x509.IPAddress):
        address = name.value
        text = address.packed.hex() if isinstance(address, IPv6Address) else str(address)
        return "san-ip-address", text
    return None


class ClientCertificates(Participant):
    def __init__(self, schema: Schema) -> None:
        top = schema / "ietf-system:system/authentication/keyturn-system:client-certificates"
        self._path = tuple(map(Step, top.lineage()))
        self.watches = (self._path[0].schema,)
        self._trusted, self._mappings = top / "trusted", top / "cert-to-name"
        self._certificate = self._trusted / "certificate"
        self._fingerprint = self._mappings / "fingerprint"
        self._latest = NOTHING, Trust((), ())

    def _node(self, tree: Node) -> Node:
        return find(tree, self._path) or NOTHING

    def _read(self, node: Node) -> Trust:
        trusted = [one[self._certificate] for one in node.get(self._trusted, NO_ENTRIES).values()]
        mappings = [
            _Mapping(
                _octets(entry[self._fingerprint]),
                entry[self._mappings / "map-type"].name,
                entry.get(self._mappings / "name"),
            )
            for entry in node.get(self._mappings, NO_ENTRIES).values()
        ]
        return Trust(trusted, mappings)

    def trust(self, running: Node) -> Trust:
        if (node := self._node(running)) is not self._latest[0]:
            self._latest = node, self._read(node)
        return self._latest[1]

    def may_name(self, tree: Node) -> Callable[[str], bool]:
        """Return a test of whether a valid tree names a user as that of a certificate."""
        trust = self._read(self._node(tree))
        names = {mapping.name for mapping in trust.mappings} if trust.trusted else set()
        return names.__contains__

    def rewrite(self, old: Node, new: Node) -> Node:
        before, after = self._node(old), self._node(new)
        for entries, leaf, fault_in in (
            (self._trusted, self._certificate, _certificate_fault),
            (self._mappings, self._fingerprint, _fingerprint_fault),
        ):
            for key, _, entry in changed_entries(before.get(entries), after.get(entries)):
                if entry and leaf in entry and (fault := fault_in(entry[leaf])):
                    path = (*self._path, Step(entries, key), Step(leaf))
                    raise YangError(Tag.INVALID_VALUE, fault, path)
        return new


def _octets(hex_string: str) -> bytes:
    return bytes.fromhex(hex_string.replace(":", ""))


def _certificate_fault(content: bytes) -> str | None:
    try:
        x509.load_der_x509_certificate(content)
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_verify_locations(cadata=content)
    except (ValueError, x509.InvalidVersion, ssl.SSLError):
        return "This is not a certificate. Give the text between a PEM file's BEGIN and END lines."
    return None


def _fingerprint_fault(text: str) -> str | None:
    octets = _octets(text)
    if octets[0] in _HASHES and len(octets) == 1 + hashlib.new(_HASHES[octets[0]]).digest_size:
        return None
    return "A fingerprint is the number of its hash and then the hash: 04 and SHA-256, for one."
