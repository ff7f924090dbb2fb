"""The addresses and ports that carry a topology's links."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from ipaddress import IPv4Address

from keyturn.lab.topology import (
    DEFAULT_FLOOD_PORT,
    DEFAULT_LIE,
    DEFAULT_LIE_PORT,
    Interface,
    LieAddress,
    Link,
    Topology,
)

_LOOPBACK = IPv4Address("127.0.0.1")
_MORE_LOOPBACKS = IPv4Address("127.1.0.1")

#: Gives the UDP port for a purpose, which is a name that stays the same from run to run.
PortChooser = Callable[[str], int]


@dataclass(frozen=True, slots=True)
class Transport:
    """keyturn-rift's transport container. What is empty or None keeps its default."""

    device: str | None = None
    lie_rx_address: tuple[str, ...] = ()
    lie_tx_address: tuple[str, ...] = ()
    lie_rx_port: int | None = None
    lie_tx_port: int | None = None
    flood_port: int | None = None
    accept_any_ttl: bool = False


Transports = dict[Interface, Transport]


def as_in_the_file(topology: Topology, device: str | None) -> Transports:
    """Carry links as the file says, so that nodes which are started one by one find each other.

    As for RIFT-Python, interface names are devices only in a file of one node. Otherwise links
    are multicast on `device`, or without one unicast on loopback.
    """
    if device is not None or len(topology.nodes) == 1:
        return {end: multicast(end, link, device) for link in topology.links for end in link}
    ends = [(end, link) for link in topology.links for end in link]
    uses = Counter(p for e, link in ends for p in (_rx(e, link).port, _flood_port(e, link)))
    # Unicast ports are exclusive, so ends that share one get an address each.
    address = {
        end: _LOOPBACK
        if uses[_rx(end, link).port] == uses[_flood_port(end, link)] == 1
        else _MORE_LOOPBACKS + index
        for index, (end, link) in enumerate(ends)
    }
    transports: Transports = {}
    for link in topology.links:
        if len(link) > 2:
            floods = (_flood_port(end, link) for end in link)
            transports |= _loopback_lan(link, link[0].rx.port or DEFAULT_LIE_PORT, floods)
            continue
        for end, far in zip(link, reversed(link), strict=True):
            transports[end] = Transport(
                lie_rx_address=(str(address[end]),),
                lie_tx_address=(str(_LOOPBACK if far is end else address[far]),),
                lie_rx_port=_rx(end, link).port,
                lie_tx_port=_tx(end, link).port,
                flood_port=_flood_port(end, link),
            )
    return transports


def on_free_ports(topology: Topology, choose: PortChooser) -> Transports:
    """Carry links on loopback. One to a passive node stays where `keyturn import` puts it."""

    def port(end: Interface, purpose: str) -> int:
        return choose(f"{end.node}/{end.name}/{purpose}")

    transports = as_in_the_file(topology, None)
    here = (str(_LOOPBACK),)
    for link in topology.links:
        if any(topology.nodes[end.node].passive for end in link):
            continue
        floods = [port(end, "flood") for end in link]
        if len(link) > 2:
            transports |= _loopback_lan(link, port(link[0], "lie"), floods)
            continue
        hears = [port(end, "lie") for end in link]
        # An end that leads nowhere must not hear itself, nor another such end.
        reaches = hears[::-1] if len(link) == 2 else [port(link[0], "void")]
        for end, rx, tx, flood in zip(link, hears, reaches, floods, strict=True):
            transports[end] = Transport(None, here, here, rx, tx, flood)
    return transports


def multicast(end: Interface, link: Link, device: str | None) -> Transport:
    """Use the groups and ports that RIFT-Python would, and take its floods' TTL of 64."""
    rx, tx = (
        tuple(str(g) for g in (way.group, way.group6) if g and g.version in end.families)
        for way in (_rx(end, link), _tx(end, link))
    )
    ports = _rx(end, link).port, _tx(end, link).port, _flood_port(end, link)
    return Transport(device, rx, tx, *ports, accept_any_ttl=True)


def _loopback_lan(link: Link, lie_port: int, flood_ports: Iterable[int]) -> Transports:
    group = (str(DEFAULT_LIE.group),)
    return {
        end: Transport("lo", group, group, lie_port, lie_port, flood_port)
        for end, flood_port in zip(link, flood_ports, strict=True)
    }


def _far(end: Interface, link: Link) -> Interface | None:
    return link[link[0] is end] if len(link) == 2 else None


def _rx(end: Interface, link: Link) -> LieAddress:
    far = _far(end, link)
    return (end.rx.otherwise(far.tx) if far else end.rx).otherwise(DEFAULT_LIE)


def _tx(end: Interface, link: Link) -> LieAddress:
    far = _far(end, link)
    return (end.tx.otherwise(far.rx) if far else end.tx).otherwise(DEFAULT_LIE)


def _flood_port(end: Interface, link: Link) -> int:
    port = end.flood_port or DEFAULT_FLOOD_PORT + (link.index(end) if len(link) > 2 else 0)
    # LIEs need their port to themselves. They announce the flood port, so any other will do.
    return port % 65535 + 1 if port == _rx(end, link).port else port
