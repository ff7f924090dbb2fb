"""How a use chooses among a chain's keys: by their lifetimes, or by naming their ids.

A selection may be written for a whole node and again for one interface, which inherits the rest.
"""

from dataclasses import dataclass
from enum import Enum


class ActiveKey(Enum):
    """The ways to choose the send key other than naming its id."""

    BY_LIFETIME = "by-lifetime"
    NONE = "none"


class KeySource(Enum):
    INTERFACE = "interface"
    NODE = "node"
    LIFETIME = "lifetime"
    NONE = "none"


@dataclass(frozen=True, slots=True)
class KeySelection:
    """A selection as it was written: None and the empty list mean "not set here"."""

    key_chain: str | None = None
    active_key: int | ActiveKey | None = None
    accept_keys: frozenset[int] = frozenset()
    inherit_accept_keys: bool = True


@dataclass(frozen=True, slots=True)
class Effective:
    """A selection with inheritance applied, and where each part of it was set."""

    key_chain: str | None
    active_key: int | ActiveKey
    accept_keys: frozenset[int]
    send_source: KeySource
    accept_source: KeySource

    @property
    def by_lifetime(self) -> bool:
        return self.active_key is ActiveKey.BY_LIFETIME


def resolve(node: KeySelection, interface: KeySelection | None = None) -> Effective:
    """Combine an interface's selection with the node's, or give the node's own."""
    own = interface or KeySelection()
    inherited = node if own.key_chain is None else KeySelection()
    chain = inherited.key_chain if own.key_chain is None else own.key_chain

    active, send_source = own.active_key, KeySource.INTERFACE
    if active is None:
        active, send_source = inherited.active_key, KeySource.NODE
    if active is None or active is ActiveKey.BY_LIFETIME:
        active, send_source = ActiveKey.BY_LIFETIME, KeySource.LIFETIME
    if chain is None and isinstance(active, ActiveKey):
        active, send_source = ActiveKey.NONE, KeySource.NONE

    if own.accept_keys or not own.inherit_accept_keys:
        accept, accept_source = own.accept_keys, KeySource.INTERFACE
    elif inherited.accept_keys:
        accept, accept_source = inherited.accept_keys, KeySource.NODE
    elif active is ActiveKey.BY_LIFETIME:
        accept, accept_source = frozenset(), KeySource.LIFETIME
    else:
        accept, accept_source = frozenset(), KeySource.NONE
    return Effective(chain, active, accept, send_source, accept_source)
