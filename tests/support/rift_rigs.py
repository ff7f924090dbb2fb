"""Small fabrics and hand-made packets for the router's tests."""

from dataclasses import replace
from ipaddress import ip_address

from keyturn.lab.ports import free_ports
from keyturn_datapath.rift import envelope, inspection
from keyturn_datapath.rift.codec import encode
from keyturn_datapath.rift.config import NodeConfig, Transport
from keyturn_datapath.rift.packets import (
    Packet,
    PacketContent,
    PacketHeader,
    PrefixAttributes,
    PrefixElement,
    Tie,
    TieElement,
    TieHeader,
    TieId,
)
from keyturn_datapath.rift.prefix import Prefix
from tests.support.fabric import Fabric, key, keyed

LOOPBACK = (ip_address("127.0.0.1"),)


def prefixes(count, block=0):
    return {Prefix(4, (10 << 24) + (block << 16) + i, 32): 1 for i in range(count)}


def line(*levels, keys=None, settle=True, **faults):
    """Nodes a, b, c... with system ids 1, 2, 3..., each joined to the next, all on one chain."""
    fabric, names = Fabric(**faults), "abcdefgh"[: len(levels)]
    for number, (name, level) in enumerate(zip(names, levels, strict=True), 1):
        config = NodeConfig(number, name, level, prefixes=prefixes(1, number))
        fabric.add(name, keyed(config, *(keys or [key(1)])))
        if number > 1:
            fabric.connect(names[number - 2], name)
    if settle:
        fabric.run_until(fabric.all_three_way)
        fabric.run(5)
    return fabric


def clos(leaves=3, spines=2, tops=2, **faults):
    """Three levels, each node joined to all of the next, with enough prefixes for several TIEs."""
    fabric = Fabric(**faults)
    rows = [
        [f"{kind}{i}" for i in range(n)]
        for kind, n in zip("lst", (leaves, spines, tops), strict=True)
    ]
    for level, row in enumerate(rows):
        for index, name in enumerate(row):
            number = 100 * level + index + 1
            config = NodeConfig(number, name, level, prefixes=prefixes(90, number))
            fabric.add(name, keyed(config, key(1)))
            for lower in rows[level - 1] if level else ():
                fabric.connect(name, lower)
    return fabric


def rekey(fabric, name, *keys, change=None, **edits):
    """Commit a new content for the chain `rift`."""
    chains = keyed(fabric.config(name), *keys).chains
    fabric.commit(name, change=change, chains=chains, **edits)


def edit_interface(fabric, name, interface, **edits):
    interfaces = fabric.config(name).interfaces
    edited = (replace(each, **edits) if each.name == interface else each for each in interfaces)
    fabric.commit(name, interfaces=tuple(edited))


def state(fabric, name, interface):
    return fabric.interface(name, interface).state.value


def traffic(fabric, name, interface):
    return {row.name: row.packets for row in inspection.statistics(fabric[name], interface)}


def advertised(fabric, name, originator):
    """The prefixes in the North Prefix TIEs of `originator` that a node holds."""
    held = (e for e in fabric[name].database if e.id[:3] == (2, originator, 3))
    return {p: about.metric for e in held for p, about in e.tie.content.prefixes.items()}


def prefix_tie(originator, sequence=1, number=1, direction=2, metrics=None):
    element = PrefixElement({p: PrefixAttributes(m) for p, m in (metrics or {}).items()})
    tie_id = TieId(direction, originator, 3, number)
    return Tie(TieHeader(tie_id, sequence), TieElement(prefixes=element))


def packet(sender, level=0, **content):
    return encode(Packet(PacketHeader(8, 0, sender, level), PacketContent(**content)))


def sealed(fabric, sender, interface, payload, origin=None, lifetime=1000, number=0):
    """A datagram as `sender` would sign it now. Give an `origin` key for a TIE."""
    channel = fabric[sender].links[interface].channel
    outer, nonces = channel.keys.send, channel.nonces
    if origin is None:
        lifetime = envelope.NO_LIFETIME
    else:
        payload = envelope.seal_origin(payload, origin.id, origin.fingerprint)
    local, remote = nonces.last_sent, nonces.last_received
    return envelope.seal(payload, outer.id, outer.fingerprint, number, local, remote, lifetime)


def loopback_link(addresses=LOOPBACK):
    """The transports of a link's two ends."""
    a, b, a_flood, b_flood = free_ports(4)
    return (
        Transport(None, addresses, addresses, a, b, a_flood),
        Transport(None, addresses, addresses, b, a, b_flood),
    )
