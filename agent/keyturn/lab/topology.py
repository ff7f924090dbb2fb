"""What a topology file says, once it has been checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network

from keyturn.lab.errors import LabError
from keyturn_datapath.keychain import Key


@dataclass(frozen=True, slots=True)
class Selection:
    """The keys that a node or an interface names. None means that the file does not say."""

    active: int | None = None
    accept: tuple[int, ...] | None = None


@dataclass(frozen=True, slots=True)
class LieAddress:
    """Where LIEs arrive, or where they are sent. None means that the file does not say."""

    port: int | None = None
    group: IPv4Address | None = None
    group6: IPv6Address | None = None

    def otherwise(self, other: "LieAddress") -> "LieAddress":
        return LieAddress(
            self.port or other.port, self.group or other.group, self.group6 or other.group6
        )


# RIFT-Python's defaults, which are not the RFC's.
DEFAULT_LIE_PORT = 10000
DEFAULT_FLOOD_PORT = 10001
DEFAULT_LIE = LieAddress(DEFAULT_LIE_PORT, IPv4Address("224.0.0.120"), IPv6Address("ff02::a1f7"))


@dataclass(frozen=True, slots=True)
class Interface:
    node: str
    name: str
    line: int
    metric: int | None
    rx: LieAddress
    tx: LieAddress
    flood_port: int | None
    outer: Selection
    #: The IP versions that it runs on.
    families: frozenset[int]

    @property
    def label(self) -> str:
        return f"interface {self.name!r} of node {self.node!r}"


@dataclass(frozen=True, slots=True)
class LabNode:
    name: str
    system_id: int
    #: A value of keyturn-rift's configured-level, or None for zero-touch.
    level: int | str | None
    passive: bool
    keys: tuple[Key, ...]
    outer: Selection
    origin: Selection
    prefixes: Mapping[IPv4Network | IPv6Network, int]
    interfaces: tuple[Interface, ...]


#: Interfaces that hear each other: two on a link, one that leads out of the file, more on a LAN.
Link = tuple[Interface, ...]


@dataclass(frozen=True, slots=True)
class Topology:
    nodes: Mapping[str, LabNode]
    links: tuple[Link, ...]
    warnings: tuple[str, ...]

    def node(self, name: str | None) -> LabNode:
        """Return the node of that name. The only node of a file needs none."""
        if name is None and len(self.nodes) == 1:
            (name,) = self.nodes
        if name is None or name not in self.nodes:
            cause = "Choose a node with --node" if name is None else f"There is no node {name!r}"
            raise LabError(f"{cause}. The file has {', '.join(self.nodes)}.")
        return self.nodes[name]

    def leaves_the_lab(self, link: Link) -> bool:
        """Whether another program may be at one end, and will expect the file's addresses."""
        return len(link) == 1 or any(self.nodes[end.node].passive for end in link)
