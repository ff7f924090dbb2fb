"""A node's state as JSON, from which a later program goes on without its neighbors noticing.

Later releases read this form: add members that have a default, and change none. Its times are of
the monotonic clock, which the same process keeps.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from keyturn_datapath.rift.adjacency import HOLD_TIME, Peer
from keyturn_datapath.rift.authentication import Rejected, verify_origin
from keyturn_datapath.rift.clock import Now
from keyturn_datapath.rift.codec import decode, encode
from keyturn_datapath.rift.config import InterfaceConfig, NodeConfig
from keyturn_datapath.rift.counters import Counters
from keyturn_datapath.rift.database import Entry
from keyturn_datapath.rift.envelope import split_origin
from keyturn_datapath.rift.link import Device, Link
from keyturn_datapath.rift.node import RiftNode
from keyturn_datapath.rift.nonces import Nonces
from keyturn_datapath.rift.packets import ELEMENT_OF_TYPE, Packet, PacketContent, Tie, TieElement
from keyturn_datapath.rift.selection import Tally
from keyturn_datapath.rift.state import LinkState

Json = dict[str, Any]


def save(node: RiftNode) -> Json:
    tallies = node.key_ring.tallies.items()
    return {
        "system-id": node.config.system_id,
        "salt": node.routing.salt,
        "last-link-id": node.last_link_id,
        "offers": node.ztp.offers(),
        "links": {name: _saved_link(node, link) for name, link in node.links.items()},
        "ties": [(it.body.hex(), it.expires, it.reduced) for it in node.database],
        "counters": _saved_counters(node.past_counters),
        "keys": {chain: [(n, asdict(it)) for n, it in its.items()] for chain, its in tallies},
    }


def _saved_link(node: RiftNode, link: Link) -> Json:
    channel, nonces, adjacency = link.channel, link.channel.nonces, link.adjacency
    saved = {
        "id": link.local_id,
        "mtu": link.mtu,
        "families": sorted(link.device.families),
        "flaps": link.flaps,
        "nonces": (nonces.upcoming, nonces.last_sent, nonces.last_received, nonces.increase_at),
        "sent": list(channel.sent_numbers.items()),
        "received": list(channel.received_numbers.items()),
        "counters": _saved_counters(channel.counters),
    }
    if peer := adjacency.peer:
        header = node.shared.identity.header._replace(sender=peer.system_id, level=peer.level)
        saved["peer"] = {
            "state": adjacency.state.value,
            "lie": encode(Packet(header, PacketContent(lie=peer.lie))).hex(),
            "addresses": list(peer.addresses.items()),
            "deadline": adjacency.deadline,
            "key-id": link.peer_key_id,
            "up-since": link.up_since,
        }
    return saved


def _saved_counters(counters: Counters) -> Json:
    return {
        name: (it.packets, it.bytes, [(*when, size) for when, size in it.changes])
        for name, it in counters.items()
    }


def resume(
    node: RiftNode, saved: Json, config: NodeConfig, devices: Mapping[str, Device], now: Now
) -> None:
    """Give a new node its first configuration, and with it the state that was saved."""
    # What the neighbors sent meanwhile still waits in the sockets.
    grace = now.monotonic + HOLD_TIME
    for name, system_id, level, expires in saved["offers"]:
        node.ztp.offer(name, system_id, level, max(expires, grace))
    node.ztp.compute(now.monotonic, has_southern_neighbors=False)
    node.config, node.last_link_id = config, saved["last-link-id"]
    node.update_identity(now)
    node.routing.salt = saved["salt"]
    _restore_counters(node.past_counters, saved["counters"])
    for chain, tallies in saved["keys"].items():
        node.key_ring.tallies[chain] = defaultdict(Tally, {n: Tally(**it) for n, it in tallies})
    for interface in (each for each in config.interfaces if each.name in saved["links"]):
        _restore_link(node, interface, saved["links"][interface.name], now)
    node.resume_links(now)
    for name, link in node.links.items():
        link.configure(link.config, devices.get(name, Device()), now)
    bodies = [bytes.fromhex(text) for text, *_ in saved["ties"]]
    ties = list(map(_tie, bodies))
    for tie in (tie for tie in ties if tie.header.tieid.originator == config.system_id):
        node.originator.remember(tie)
    node.configure(config, devices, now)
    for tie, body, (_, expires, reduced) in zip(ties, bodies, saved["ties"], strict=True):
        if not isinstance(checked := verify_origin(body, node.shared.origin_keys), Rejected):
            node.database.put(Entry(tie, body, checked[0], expires, reduced))


def _tie(body: bytes) -> Tie:
    tie = decode(split_origin(body)[2]).content.tie
    assert tie is not None
    is_known = tie.header.tieid.tietype in ELEMENT_OF_TYPE
    return tie if is_known else tie._replace(element=TieElement())


def _restore_link(node: RiftNode, interface: InterfaceConfig, saved: Json, now: Now) -> None:
    nonces = Nonces(1, now.monotonic)
    nonces.upcoming, nonces.last_sent, nonces.last_received, nonces.increase_at = saved["nonces"]
    link = node.add_link(interface, saved["id"], nonces)
    link.mtu, link.flaps = saved["mtu"], saved["flaps"]
    link.device = Device(families=frozenset(saved["families"]))
    link.channel.sent_numbers = {(a, b): number for (a, b), number in saved["sent"]}
    link.channel.received_numbers = {(a, b): number for (a, b), number in saved["received"]}
    _restore_counters(link.channel.counters, saved["counters"])
    if known := saved.get("peer"):
        header, content = decode(bytes.fromhex(known["lie"]))
        assert content.lie is not None
        peer = Peer(header.sender, header.level or 0, content.lie, dict(known["addresses"]))
        deadline = max(known["deadline"], now.monotonic + HOLD_TIME)
        link.resume(LinkState(known["state"]), peer, deadline, now.wall)
        link.peer_key_id, link.up_since = known["key-id"], known["up-since"]


def _restore_counters(counters: Counters, saved: Json) -> None:
    for name, (packets, octets, changes) in saved.items():
        counter = counters[name]
        counter.packets, counter.bytes = packets, octets
        counter.changes.extend((Now(monotonic, wall), size) for monotonic, wall, size in changes)
