"""A use's state, from the last look at its daemon and from the packets on its link."""

import socket
import time
from contextlib import suppress
from dataclasses import dataclass
from ipaddress import ip_address

from keyturn.bindings.daemons.daemon import Link, LinkFacts, Neighbor
from keyturn.bindings.daemons.follower import Binding, Status
from keyturn.bindings.daemons.hearing import FAULTS, Hearing
from keyturn.platforms.daemons import HOLD_TIMES, Protocol
from keyturn_common import devices
from keyturn_datapath.keychain import Peer, UseState

#: A packet that left this long after a change has the new key.
_SETTLING = 0.5
#: FRR sends its updates up to half later than every 30 s.
_RIP_INTERVAL = 45


@dataclass(frozen=True)
class LinkReport:
    state: UseState
    neighbors: list[tuple[Neighbor, Peer]]


def report_on(link: Link, binding: Binding, status: Status, hearing: Hearing | None) -> LinkReport:
    """`hearing` is None where packets cannot be seen."""
    now, by_link = time.time(), status.facts.get(link.protocol, {})
    facts = by_link.get(link.name) or LinkFacts()
    hold = facts.hold_time or by_link.get("", facts).hold_time or HOLD_TIMES[link.protocol]
    held = status.held.get(link)
    send = held[1].timetable.send if held else None
    listed = facts.neighbors + _on_subnet(link, by_link.get(""))
    senders = dict(hearing.senders) if hearing else {}
    senders = {name: heard for name, heard in senders.items() if now - heard.time < hold}
    unlisted = senders.keys() - {neighbor.name for neighbor in listed}
    listed += (
        Neighbor(senders[name].address, "unlisted", False, name) for name in sorted(unlisted)
    )
    neighbors = []
    for neighbor in {each.name: each for each in listed}.values():
        heard, is_up = senders.get(neighbor.name), neighbor.is_up
        key_id = heard.key_id if heard else None
        if link.protocol is Protocol.BGP and is_up and send:
            key_id = send.id  # The session could not be up with any other.
        elif link.protocol is Protocol.RIP and hearing and not heard:
            # FRR also lists a sender whose packets it refuses.
            is_up = hearing.fault is None or now - hearing.fault[0] > _RIP_INTERVAL
        label = neighbor.address if neighbor.address != neighbor.name else None
        neighbors.append(
            (neighbor, Peer(neighbor.name, is_up, key_id, heard.time if heard else None, label))
        )
    peers = tuple(peer for _, peer in neighbors)
    error = _sync_error(link, binding, status, hearing)
    state = UseState(
        send_key_id=send.id if send else None,
        accept_key_ids=tuple(k.id for k in held[1].timetable.keys if now in k.accept)
        if held
        else (),
        peers=peers,
        sync_error=error,
        down_reason=None
        if any(p.up for p in peers)
        else status.error or _why_down(listed, hearing, now - hold),
        sees_peer_keys=hearing is not None or link.protocol is Protocol.BGP,
        hold_time=hold,
        errors=sum(hearing.counts[name] for name in FAULTS) if hearing else None,
        last_error=hearing.fault[0] if hearing and hearing.fault else None,
    )
    return LinkReport(state, neighbors)


def _sync_error(
    link: Link, binding: Binding, status: Status, hearing: Hearing | None
) -> str | None:
    if binding.chain is None or (error := status.error or status.faults.get(link)):
        return status.error if binding.chain is None else error
    held = status.held.get(link)
    if held is None or held[0] is not binding:
        return "The daemon is being given the change."
    when, key_id = (hearing and hearing.own_key) or (0.0, None)
    if when > held[2] + _SETTLING and key_id is None:
        return (
            "The daemon's own packets are not signed with the chain. Does its configuration use it?"
        )
    return None


def _why_down(neighbors: list[Neighbor], hearing: Hearing | None, lately: float) -> str:
    if hearing and hearing.fault and hearing.fault[0] > lately:
        return hearing.fault[1]
    if neighbors and neighbors[0].state == "unlisted":
        return f"Packets from {neighbors[0].address} verify, but the daemon does not list it."
    if neighbors:
        return f"The neighbor {neighbors[0].name} is in the state {neighbors[0].state}."
    return "No neighbor is heard."


def _on_subnet(link: Link, unplaced: LinkFacts | None) -> list[Neighbor]:
    """Of neighbors whose links the daemon does not name, those that this link leads to."""
    own = ipv4_address(link.name) if unplaced else None
    return (
        [n for n in unplaced.neighbors if source_for(n.address) == own] if unplaced and own else []
    )


def local_names(link: Link, status: Status, hearing: Hearing | None) -> tuple[str, ...]:
    """What neighbors call this router on a link."""
    facts = status.facts.get(link.protocol, {}).get(link.name)
    names = [facts and facts.local_name, hearing and hearing.own_name]
    if link.protocol is Protocol.BGP:
        names.append(source_for(link.name))
    elif link.protocol in (Protocol.RIP, Protocol.BFD):
        names.append(ipv4_address(link.name))
    if link.protocol in (Protocol.BABEL, Protocol.BFD):
        names.append(source_for(f"ff02::1%{link.name}"))
    return tuple(sorted({name for name in names if name}))


def ipv4_address(device: str) -> str | None:
    with suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as probe:
        return socket.inet_ntoa(devices.ask_device(probe, device, devices.ADDRESS, "4x4s")[0])
    return None


def source_for(address: str) -> str | None:
    """Return the address that the kernel would send from. Nothing is sent."""
    with suppress(OSError, ValueError):
        family = socket.AF_INET if ip_address(address).version == 4 else socket.AF_INET6
        with socket.socket(family, socket.SOCK_DGRAM) as probe:
            probe.connect(socket.getaddrinfo(address, 9, family, flags=socket.AI_NUMERICHOST)[0][4])
            return str(probe.getsockname()[0]).partition("%")[0]
    return None
