"""Finds the links of a topology. A file does not list them: ends that match hear each other."""

from collections import defaultdict
from collections.abc import Sequence

from keyturn.lab.topology import DEFAULT_LIE, Interface, Link
from keyturn_common.yaml_document import Document


def find_links(interfaces: Sequence[Interface], document: Document) -> tuple[Link, ...]:
    """Put every interface on exactly one link, in the order of the file."""
    by_route: defaultdict[tuple[object, object], list[Interface]] = defaultdict(list)
    for interface, ports in zip(interfaces, _ports(interfaces), strict=True):
        by_route[_route(interface, *ports)].append(interface)
    links: list[Link] = []
    while by_route:
        hears, reaches = route = next(iter(by_route))
        near, far = by_route.pop(route), by_route.pop((reaches, hears), [])
        if len({end.node for end in near + far}) == 1:
            links += [(end,) for end in near + far]
        elif hears == reaches:
            links.append(tuple(near))
        elif len({end.node for end in near}) > 1 or len({end.node for end in far}) > 1:
            links.append((*near, *far))
        else:
            # With ports set on nodes, parallel links look alike. Pair them in order.
            links += zip(near, far, strict=False)
            links += [(end,) for end in near[len(far) :] + far[len(near) :]]
    if len({interface.node for interface in interfaces}) > 1:
        _check_loose_ends([link[0] for link in links if len(link) == 1], document)
    return tuple(links)


def _ports(interfaces: Sequence[Interface]) -> list[tuple[int | None, int | None]]:
    """Return each interface's rx and tx port, taking a missing one from the other end."""
    rx_of_sender = {i.tx.port: i.rx.port for i in interfaces if i.tx.port and i.rx.port}
    tx_of_hearer = {i.rx.port: i.tx.port for i in interfaces if i.tx.port and i.rx.port}
    return [
        (
            i.rx.port or tx_of_hearer.get(i.tx.port or 0) or DEFAULT_LIE.port,
            i.tx.port or rx_of_sender.get(i.rx.port or 0) or DEFAULT_LIE.port,
        )
        for i in interfaces
    ]


def _route(interface: Interface, rx: int | None, tx: int | None) -> tuple[object, object]:
    """Return what an interface listens to and what it sends to."""
    if rx != tx:
        return rx, tx
    hears, reaches = (way.group or DEFAULT_LIE.group for way in (interface.rx, interface.tx))
    return (rx, hears), (tx, reaches)


def _check_loose_ends(ends: Sequence[Interface], document: Document) -> None:
    by_port = {end.rx.port: end for end in ends if end.rx.port}
    for end in ends:
        other = by_port.get(end.tx.port or 0)
        if other and other.node != end.node and other.tx.port not in (None, end.rx.port):
            raise document.mistake(
                other.line,
                f"{other.label} has tx_lie_port {other.tx.port}, but {end.label} (line "
                f"{end.line}), which sends to it, has rx_lie_port {end.rx.port or 'unset'}",
            )
        document.warn(end.line, f"{end.label} leads nowhere: no other has its LIE ports reversed")
