"""What the router is told to do. Values are immutable, so a commit swaps one for another."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from ipaddress import IPv4Address, IPv6Address

from keyturn_datapath.keychain import ActiveKey as ActiveKey
from keyturn_datapath.keychain import KeyChain
from keyturn_datapath.keychain import KeySelection as KeySelection
from keyturn_datapath.rift.prefix import Prefix

Address = IPv4Address | IPv6Address

LIE_GROUPS: tuple[Address, ...] = (IPv4Address("224.0.0.121"), IPv6Address("ff02::a1f7"))


class LevelFlag(Enum):
    LEAF = "leaf"
    LEAF_2_LEAF = "leaf-2-leaf"
    TOP_OF_FABRIC = "top-of-fabric"


class Purpose(Enum):
    """The envelope that a key signs."""

    OUTER = "outer"
    ORIGIN = "origin"


@dataclass(frozen=True, slots=True)
class Transport:
    device: str | None = None
    lie_rx_addresses: tuple[Address, ...] = LIE_GROUPS
    lie_tx_addresses: tuple[Address, ...] = LIE_GROUPS
    lie_rx_port: int = 914
    lie_tx_port: int = 914
    flood_port: int = 915
    accept_any_ttl: bool = False


@dataclass(frozen=True, slots=True)
class InterfaceConfig:
    name: str
    enabled: bool = True
    cost: int = 1
    transport: Transport = Transport()
    outer: KeySelection = field(default_factory=KeySelection)
    #: The MTU to advertise, and to ask of the neighbor. None takes the device's.
    mtu: int | None = None

    @property
    def device(self) -> str | None:
        """The network device, or None for a link of routable unicast addresses."""
        addresses = self.transport.lie_rx_addresses + self.transport.lie_tx_addresses
        if any(a.is_multicast or (a.version == 6 and a.is_link_local) for a in addresses):
            return self.transport.device or self.name
        return None


@dataclass(frozen=True, slots=True)
class NodeConfig:
    system_id: int
    name: str | None = None
    #: None derives the level from the neighbors' offers.
    configured_level: int | LevelFlag | None = None
    protect_adjacencies: bool = True
    install_routes: bool = False
    overload: bool = False
    #: Each prefix with its metric.
    prefixes: Mapping[Prefix, int] = field(default_factory=dict)
    outer: KeySelection = field(default_factory=KeySelection)
    origin: KeySelection = field(default_factory=KeySelection)
    interfaces: tuple[InterfaceConfig, ...] = ()
    #: The chains that a selection names, by name. Pass the same object for an unchanged chain.
    chains: Mapping[str, KeyChain] = field(default_factory=dict)
