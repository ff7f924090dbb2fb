"""A RIFT node. Feed it commits, datagrams and device changes, then call `advance`."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf
from random import Random

from keyturn_datapath.rift import counters
from keyturn_datapath.rift.adjacency import (
    Identity,
    LieEvent,
    Peer,
    Transition,
    check_levels,
    check_link,
)
from keyturn_datapath.rift.advertisement import node_element
from keyturn_datapath.rift.authentication import Accepted
from keyturn_datapath.rift.channel import Datagram, Shared
from keyturn_datapath.rift.clock import Now
from keyturn_datapath.rift.config import InterfaceConfig, LevelFlag, NodeConfig, Purpose
from keyturn_datapath.rift.database import Database
from keyturn_datapath.rift.events import Event
from keyturn_datapath.rift.flooding import Flooder, Unusable
from keyturn_datapath.rift.link import Device, Link, send_key_change
from keyturn_datapath.rift.logs import log_distrust
from keyturn_datapath.rift.nonces import Nonces
from keyturn_datapath.rift.origination import Originator
from keyturn_datapath.rift.packets import (
    LEAF_LEVEL,
    TOP_OF_FABRIC_LEVEL,
    Direction,
    HierarchyIndications,
    Lie,
    TieType,
)
from keyturn_datapath.rift.routing import Planner, adjacencies
from keyturn_datapath.rift.scopes import Side
from keyturn_datapath.rift.selection import KeyRing, resolve
from keyturn_datapath.rift.state import LinkState
from keyturn_datapath.rift.ztp import ZeroTouch

#: Under a second, so that after two lost LIEs the third still comes within the hold time of three.
TICK = 0.95
#: The least time between two versions of the Node TIEs, so that links coming up share one.
_NODE_TIE_PAUSE = 0.05

_FLAGS = {
    LevelFlag.LEAF: (LEAF_LEVEL, HierarchyIndications.LEAF_ONLY),
    LevelFlag.LEAF_2_LEAF: (LEAF_LEVEL, HierarchyIndications.LEAF_2_LEAF),
    LevelFlag.TOP_OF_FABRIC: (TOP_OF_FABRIC_LEVEL, HierarchyIndications.TOP_OF_FABRIC),
}
_DEAF = (LinkState.DOWN, LinkState.MULTIPLE_NEIGHBORS_WAIT)


class RiftNode:
    """One system id, for as long as it lives: another id is another node."""

    def __init__(
        self,
        system_id: int,
        random: Random,
        key_ring: KeyRing | None = None,
        database: Database | None = None,
    ) -> None:
        self.config = NodeConfig(system_id)
        self.shared = Shared(Identity(system_id))
        self.links: dict[str, Link] = {}
        self.key_ring = key_ring or KeyRing({})
        self.database = Database() if database is None else database
        #: The counters of interfaces that are gone, so that the node's totals never fall.
        self.past_counters = counters.Counters()
        self.originator = Originator(self.shared, self.database, random)
        self.flooder = Flooder(self.shared, self.database, self.originator)
        self.routing = Planner(self.database, random.getrandbits(64))
        self._random = random
        self.last_link_id = 0
        self._is_avoided = False
        self.ztp = ZeroTouch()
        self._hat: int | None = None
        self._lies_due: dict[Link, None] = {}
        self._tick_at = self._node_tie_at = -inf
        self._next_expiry = inf
        self._node_tie_stale = self._offers_changed = False

    def configure(self, config: NodeConfig, devices: Mapping[str, Device], now: Now) -> None:
        """Take a commit. All that this itself sends is farewells, for the sockets that close."""
        wanted = {interface.name: interface for interface in config.interfaces}
        for name in [name for name in self.links if name not in wanted]:
            link = self.links.pop(name)
            link.stop("the interface was removed", now)
            self.past_counters.absorb(link.channel.counters)
            self._lies_due.pop(link, None)
        if config.overload != self.config.overload:
            self._topology_changed()
        if config.prefixes is not self.config.prefixes and config.prefixes != self.config.prefixes:
            self.routing.invalidate()
        self.config = config
        for name, interface in wanted.items():
            device, known = devices.get(name, Device()), self.links.get(name)
            if known is None:
                nonces = Nonces(self._random.randint(1, 0xFFFF), now.monotonic)
                self.last_link_id += 1
                self.add_link(interface, self.last_link_id, nonces).configure(
                    interface, device, now
                )
            elif (known.config, known.device) != (interface, device):
                known.configure(interface, device, now)
                self._topology_changed()
        self.key_ring.load(config.chains)
        self._select_keys(now)
        self.update_identity(now)
        self.originator.advertise_prefixes(Direction.NORTH, TieType.PREFIX, config.prefixes)

    def add_link(self, interface: InterfaceConfig, local_id: int, nonces: Nonces) -> Link:
        link = Link(interface, local_id, self.shared, nonces, self._transition)
        self.links[interface.name] = link
        return link

    def resume_links(self, now: Now) -> None:
        """Take up the adjacencies that were put into the links from outside."""
        for link in self.links.values():
            if link.three_way:
                self._note_neighbors(link, now)
        self._next_expiry = -inf

    def hold_for(self, seconds: int, now: Now) -> None:
        """Ask the neighbors, at once, to wait this long for each next LIE."""
        self.shared.hold_time = seconds
        self._lies_due.update(dict.fromkeys(self.links.values()))
        self.send_lies(now)

    def avoid(self, is_avoided: bool) -> None:
        """Turn traffic away or take it again, whatever is configured. A leaf has no choice."""
        self._is_avoided = is_avoided
        self._topology_changed()

    @property
    def _overload(self) -> bool:
        return self.config.overload or (self._is_avoided and bool(self.shared.identity.level))

    def set_device(self, interface: str, device: Device, now: Now) -> None:
        link = self.links[interface]
        if link.device != device:
            link.configure(link.config, device, now)
            self._lies_due[link] = None

    def stop(self, now: Now) -> None:
        for link in self.links.values():
            link.stop("the router stopped", now)

    def receive(
        self, interface: str, data: bytes, source: str, ttl: int, on_lie_port: bool, now: Now
    ) -> None:
        link = self.links[interface]
        channel = link.channel
        if ttl != 1 and ttl != 255 and not link.config.transport.accept_any_ttl:
            cause = f"the TTL is {ttl}, not 1 or 255, and accept-any-ttl is not set"
            channel.drop(counters.BAD_TTL, cause, data, source, now)
            return
        if not self.key_ring.since <= now.wall < self.key_ring.until:
            self._select_keys(now)
        accepted = channel.receive(data, source, now)
        if accepted is None:
            return
        lie = accepted.packet.content.lie
        try:
            if on_lie_port != (lie is not None):
                port = "LIE" if on_lie_port else "flood"
                kind = accepted.packet.content.kind
                raise Unusable(f"a {kind} came to the {port} port", counters.UNEXPECTED)
            if lie is None:
                self.flooder.receive(link, accepted, now.monotonic)
            elif link.adjacency.state not in _DEAF:
                self._take_lie(link, lie, accepted, source, now)
        except Unusable as error:
            channel.drop(error.counter, str(error), data, source, now)

    def advance(self, now: Now) -> float:
        """Do all that is due. Returns the monotonic time by which to call this again."""
        clock = now.monotonic
        if not self.key_ring.since <= now.wall < self.key_ring.until:
            self._select_keys(now)
        if clock >= self._tick_at:
            self._tick(now)
        if clock >= self._next_expiry:
            for link in self.links.values():
                link.adjacency.check_deadline(now)
            self._next_expiry = min(
                (k.adjacency.deadline for k in self.links.values()), default=inf
            )
        if self._offers_changed or clock >= self.ztp.deadline:
            self._derive_level(now)
        if clock >= self.routing.deadline:
            self._route(clock)
        self.send_lies(now)
        if self._node_tie_stale and clock >= self._node_tie_at:
            self._node_tie_stale, self._node_tie_at = False, clock + _NODE_TIE_PAUSE
            me, distrusted = self.shared.identity, self.flooder.distrust.nodes
            element = node_element(me, self._overload, self.links.values(), distrusted)
            plane = self.routing.outcome.same_plane_tofs
            self.originator.advertise_node(element._replace(same_plane_tofs=plane))
        for entry in self.originator.originate(clock):
            self.flooder.flood(entry)
        return min(
            self.flooder.send(now),
            self._tick_at,
            self._next_expiry,
            self.ztp.deadline,
            self.routing.deadline,
            self._node_tie_at if self._node_tie_stale else inf,
            clock + max(self.key_ring.until - now.wall, 0.001),
        )

    def take_output(self) -> tuple[list[Datagram], list[Event]]:
        shared = self.shared
        output = shared.datagrams, shared.events
        shared.datagrams, shared.events = [], []
        return output

    def _tick(self, now: Now) -> None:
        self._tick_at = now.monotonic + TICK
        self._offers_changed = True  # Some may have expired.
        self._lies_due.update(dict.fromkeys(self.links.values()))
        for link in self.links.values():
            link.channel.faults.report(now)
        self.flooder.tick(now.monotonic)
        distrust = self.flooder.distrust
        for neighbor in distrust.review(self.links.values(), now.monotonic):
            log_distrust(self.config.system_id, neighbor, neighbor in distrust.nodes)
            self._topology_changed()

    def _route(self, clock: float) -> None:
        old = self.routing.outcome
        usable = adjacencies(self.links.values(), self.flooder.distrust.nodes)
        config = replace(self.config, overload=self._overload)
        new = self.routing.run(self.shared.identity, config, usable, clock)
        for tietype, metrics in new.south_ties.items():
            self.originator.advertise_prefixes(Direction.SOUTH, tietype, metrics)
        self._node_tie_stale |= new.same_plane_tofs != old.same_plane_tofs
        # Promotions go out before demotions, so that no grandparent is left uncovered.
        for told in (old.non_repeaters - new.non_repeaters, new.non_repeaters - old.non_repeaters):
            for link in self.links.values():
                if (peer := link.three_way) and peer.system_id in told:
                    self._lies_due[link] = None

    def send_lies(self, now: Now) -> None:
        """The part of `advance` that puts a new outer key on the wire."""
        if not self._lies_due:
            return
        due, self._lies_due = self._lies_due, {}
        derived = self.config.configured_level is None
        for link in due:
            not_an_offer = derived and self.ztp.derives_from(link.name)
            peer = link.three_way
            repeater = not peer or peer.system_id not in self.routing.outcome.non_repeaters
            link.send_lie(not_an_offer, repeater, now)

    def _select_keys(self, now: Now) -> None:
        config = self.config
        outer = {
            own: resolve(config.outer, own) for own in {each.outer for each in config.interfaces}
        }
        origin = resolve(config.origin)
        in_force = self.key_ring.select({origin, *outer.values()}, now.wall)
        for link in self.links.values():
            keys = in_force[outer[link.config.outer]]
            if keys is not link.channel.keys and link.use_keys(keys, now):
                self._lies_due[link] = None
        old, new = self.shared.origin_keys, in_force[origin]
        if new is old:
            return
        self.shared.origin_keys = new
        if event := send_key_change(Purpose.ORIGIN, None, old, new, now):
            self.shared.emit(event)
        if not (new.send.signs_like(old.send) if new.send else old.send is None):
            self.originator.renew_all()
        self.flooder.evict_unaccepted()
        self.flooder.resynchronize(now.monotonic)

    def _take_lie(self, link: Link, lie: Lie, accepted: Accepted, source: str, now: Now) -> None:
        header, adjacency = accepted.packet.header, link.adjacency
        fault = check_link(header, lie, self.shared.identity, link.mtu)
        offered = None if fault or lie.not_a_ztp_offer else header.level
        if self.ztp.offer(link.name, header.sender, offered, now.monotonic + lie.holdtime):
            self._offers_changed = True
            if self.config.configured_level is None:
                self._derive_level(now)
        me = self.shared.identity
        if fault is None and (objection := check_levels(header.level, lie, me, self._hat)):
            # A node that merely has no level yet does not call that "not an offer".
            has_left = header.level is None and lie.not_a_ztp_offer
            stopped = "the neighbor has stopped, or has taken this link out of use"
            fault = (LieEvent.UNACCEPTABLE_HEADER, stopped if has_left else objection)
        link.note_lie(accepted, fault and fault[1], now)
        if fault is not None:
            adjacency.fire(fault[0], now, fault[1])
            return
        heard, family = Peer(header.sender, header.level or 0, lie), 6 if ":" in source else 4
        if adjacency.hear(heard, family, source, (me.system_id, link.local_id), now):
            self._topology_changed()
        self._next_expiry = min(self._next_expiry, adjacency.deadline)

    def _transition(self, link: Link, transition: Transition, now: Now) -> None:
        self._lies_due[link] = None
        if transition.new in _DEAF:
            self._offers_changed |= self.ztp.withdraw(link.name)
        if LinkState.THREE_WAY in (transition.old, transition.new):
            self._note_neighbors(link, now)

    def _note_neighbors(self, link: Link, now: Now) -> None:
        if peer := link.three_way:
            self.flooder.attach(link, peer, now.monotonic)
        else:
            self.flooder.detach(link)
        self._hat = max(
            (queues.peer.level for queues in self.flooder.queues.values()), default=None
        )
        self._topology_changed()

    def _topology_changed(self) -> None:
        self.routing.invalidate()
        self._node_tie_stale = True

    def _derive_level(self, now: Now) -> None:
        self._offers_changed = False
        southern = any(queues.side is Side.SOUTH for queues in self.flooder.queues.values())
        self.ztp.compute(now.monotonic, southern)
        self.update_identity(now)

    def update_identity(self, now: Now) -> None:
        config, old = self.config, self.shared.identity
        level, hierarchy = config.configured_level, None
        if isinstance(level, LevelFlag):
            level, hierarchy = _FLAGS[level]
        elif level is None:
            level = self.ztp.level
        new = Identity(config.system_id, config.name, level, hierarchy)
        if new == old:
            return
        self.shared.identity = new
        self._lies_due.update(dict.fromkeys(self.links.values()))
        self._topology_changed()
        if new.level != old.level:
            for link in self.links.values():
                link.adjacency.fire(LieEvent.LEVEL_CHANGED, now)
            # What was south may now be north, so nothing learnt at the old level is kept.
            self.database.remove([entry.id for entry in self.database])
            self.originator.renew_all()
            self._node_tie_at = -inf
