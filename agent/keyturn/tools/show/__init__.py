"""`keyturn show`: a node's state, as tables or as the JSON that they are made from."""

from keyturn.tools.show.chains import key_chains
from keyturn.tools.show.fabric import database, neighbors, routes
from keyturn.tools.show.report import Report
from keyturn.tools.show.security import (
    interface_security,
    interface_statistics,
    security,
    statistics,
)
from keyturn.tools.show.uses import daemons, uses

__all__ = [
    "Report",
    "daemons",
    "database",
    "interface_security",
    "interface_statistics",
    "key_chains",
    "neighbors",
    "routes",
    "security",
    "statistics",
    "uses",
]
