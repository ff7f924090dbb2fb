"""The YANG modules that the NETCONF server implements."""

from keyturn.engine.schema import Features

_FEATURES = (
    "writable-running",
    "candidate",
    "confirmed-commit",
    "rollback-on-error",
    "validate",
    "xpath",
)

MODULES: Features = {
    "ietf-netconf": _FEATURES,
    "ietf-netconf-monitoring": (),
    "ietf-netconf-nmda": ("origin", "with-defaults"),
    "ietf-netconf-with-defaults": (),
    "ietf-origin": (),
    "nc-notifications": (),
    "notifications": (),
}

STARTUP_MODULES: Features = {"ietf-netconf": (*_FEATURES, "startup")}
"""What takes the place of an entry above on a node with a distinct startup datastore."""
