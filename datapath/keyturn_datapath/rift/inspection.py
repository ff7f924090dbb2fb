"""Reading a node's state, one piece at a time."""

from keyturn_datapath.rift import counters
from keyturn_datapath.rift.checks import InUse
from keyturn_datapath.rift.clock import Now
from keyturn_datapath.rift.link import security_state
from keyturn_datapath.rift.node import RiftNode
from keyturn_datapath.rift.scopes import live_ties
from keyturn_datapath.rift.state import CounterState, KeyUsage, SecurityState, TieState


def origin_security(node: RiftNode) -> SecurityState:
    sources = [link.channel.counters for link in node.links.values()]
    return security_state(node.shared.origin_keys, [*sources, node.past_counters])


def statistics(node: RiftNode, interface: str) -> tuple[CounterState, ...]:
    link = node.links.get(interface)
    return counters.report(counters.TRAFFIC, [link.channel.counters] if link else [])


def three_way_neighbors(node: RiftNode) -> tuple[int, ...]:
    return tuple(sorted({queues.peer.system_id for queues in node.flooder.queues.values()}))


def database_version(node: RiftNode) -> tuple[object, int]:
    return (node.shared.identity, node.database.version, three_way_neighbors(node)), len(
        node.database
    )


def interfaces_on_chain(node: RiftNode, chain: str) -> tuple[str, ...]:
    links = node.links.values()
    return tuple(link.name for link in links if link.channel.keys.selection.key_chain == chain)


def key_usage(node: RiftNode, chain: str) -> dict[int, KeyUsage]:
    return {
        key_id: KeyUsage(t.sent, t.accepted, t.rejected, t.last_sent, t.last_accepted)
        for key_id, t in node.key_ring.tallies.get(chain, {}).items()
        if t.sent or t.accepted or t.rejected
    }


def clear_statistics(node: RiftNode, interface: str | None = None) -> None:
    """Zero one interface's counters, or every counter of the node and its keys."""
    for link in node.links.values():
        if interface in (None, link.name):
            link.channel.counters.clear()
    if interface is None:
        node.past_counters.clear()
        for tallies in node.key_ring.tallies.values():
            for tally in tallies.values():
                tally.sent = tally.accepted = tally.rejected = 0


class DatabaseView:
    """The database at one moment. Taking the view is quick; reading it needs no lock."""

    def __init__(self, node: RiftNode) -> None:
        self._entries = list(node.database)
        self._neighbors = {q.peer.system_id: q.side for q in node.flooder.queues.values()}
        self._me = node.shared.identity

    def ties(self, now: Now) -> tuple[TieState, ...]:
        live = live_ties([entry.tie for entry in self._entries], self._neighbors, self._me)
        return tuple(
            TieState(
                e.id, e.tie.header.seq_nr, e.lifetime(now.monotonic), e.origin.id, e.id in live
            )
            for e in self._entries
        )


def in_use(node: RiftNode, now: Now) -> InUse:
    view = DatabaseView(node)
    return InUse(
        {link.name: link.peer_key_id for link in node.links.values() if link.three_way},
        lambda: {tie.origin_key_id: tie.id.originator for tie in view.ties(now) if tie.live},
        dict(node.key_ring.last_sent),
    )
