"""The YANG modules that this package implements."""

from keyturn.engine.schema import Features, SchemaNode

MODULES: Features = {
    "ietf-system": ("authentication", "local-users"),
    "iana-crypt-hash": ("crypt-hash-sha-256", "crypt-hash-sha-512"),
    "ietf-netconf-acm": (),
    "ietf-x509-cert-to-name": (),
    "keyturn-system": (),
}


def is_secret(node: SchemaNode) -> bool:
    """Password hashes are secrets, though ietf-system lets everybody read them."""
    return node.qualified in ("ietf-system:password", "keyturn-system:storage-key")
