"""The modules that the bindings implement, and what the schema must know about them."""

from keyturn.engine.schema import Features, SchemaNode

CHAIN_MODULES: Features = {"ietf-key-chain": None, "keyturn-key-chain": ()}
RIFT_MODULES: Features = {"iana-if-type": (), "ietf-interfaces": ("if-mib",), "keyturn-rift": ()}
DAEMON_MODULES: Features = {"keyturn-daemons": ()}
SYSTEM_MODULES: Features = {"ietf-system": (), "keyturn-deviations": ()}
MODULES: Features = {**CHAIN_MODULES, **RIFT_MODULES, **SYSTEM_MODULES}

SPELLINGS = {"ietf-key-chain:clear-text": "ietf-key-chain:cleartext"}
"""As the draft that became RFC 8177 spelled it."""

_CLOCKS = (
    "ietf-system:current-datetime",
    "keyturn-key-chain:clock",
    "keyturn-rift:next-increase",
    "keyturn-rift:remaining-lifetime",
)


def is_secret(node: SchemaNode) -> bool:
    return any(above.qualified == "ietf-key-chain:key-string" for above in node.lineage())


def is_clock(node: SchemaNode) -> bool:
    """Whether a leaf of state changes only because time passes."""
    return not node.config and node.qualified in _CLOCKS
