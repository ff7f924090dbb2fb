"""One RIFT interface: its device, its LIEs and its adjacency."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from keyturn_common.text import printable
from keyturn_datapath.rift import counters
from keyturn_datapath.rift.adjacency import Adjacency, LieEvent, Peer, Transition
from keyturn_datapath.rift.authentication import Accepted
from keyturn_datapath.rift.channel import NO_KEYS, Channel, Shared
from keyturn_datapath.rift.clock import Now
from keyturn_datapath.rift.codec import encode
from keyturn_datapath.rift.config import InterfaceConfig, Purpose
from keyturn_datapath.rift.diagnosis import why_silent
from keyturn_datapath.rift.envelope import NO_LIFETIME
from keyturn_datapath.rift.events import AdjacencyChanged, SendKeyChanged
from keyturn_datapath.rift.nonces import Nonces
from keyturn_datapath.rift.packets import (
    DEFAULT_BANDWIDTH,
    DEFAULT_FABRIC_ID,
    DEFAULT_MTU,
    Lie,
    LinkCapabilities,
    Neighbor,
    NodeCapabilities,
    Packet,
    PacketContent,
    TieHeader,
)
from keyturn_datapath.rift.selection import KeysInForce, Signer
from keyturn_datapath.rift.state import (
    InterfaceState,
    KeySource,
    LinkState,
    NeighborState,
    NonceState,
    SecurityState,
)

#: For how long a refused packet still explains why a link is down.
_RECENT = 10.0
_SILENT = (LinkState.DOWN, LinkState.MULTIPLE_NEIGHBORS_WAIT)


@dataclass(frozen=True, slots=True)
class Device:
    """The state of what a link runs over."""

    #: Why it carries nothing. None means that it is up.
    fault: str | None = None
    mtu: int = DEFAULT_MTU
    #: The IP versions in which it can send.
    families: frozenset[int] = frozenset({4, 6})


def short_name(text: str) -> str:
    """A name cut to a size that keeps its packet within any MTU."""
    return text.encode(errors="replace")[:100].decode(errors="ignore")


def send_key_change(
    purpose: Purpose, interface: str | None, old: KeysInForce, new: KeysInForce, now: Now
) -> SendKeyChanged | None:
    old_id, new_id = (keys.send.id if keys.send else None for keys in (old, new))
    chain = new.selection.key_chain
    if old is NO_KEYS and new_id == 0:
        return None
    if old is not NO_KEYS and (old_id, old.selection.key_chain) == (new_id, chain):
        return None
    old_chain = None if old is NO_KEYS else old.selection.key_chain
    return SendKeyChanged(now.wall, purpose, interface, chain, old_id, new_id, old_chain)


def security_state(keys: KeysInForce, sources: list[counters.Counters]) -> SecurityState:
    selection = keys.selection
    return SecurityState(
        selection.key_chain,
        keys.send.id if keys.send else None,
        keys.accepted_ids,
        selection.send_source if keys.send else KeySource.NONE,
        selection.accept_source,
        counters.report(counters.SECURITY, sources),
    )


class Link:
    def __init__(
        self,
        config: InterfaceConfig,
        local_id: int,
        shared: Shared,
        nonces: Nonces,
        on_transition: Callable[["Link", Transition, Now], None],
    ) -> None:
        self.config = config
        self.name = config.name
        self.local_id = local_id
        self.device = Device()
        #: What LIEs advertise.
        self.mtu = self.device.mtu
        self.channel = Channel(config.name, shared, nonces)
        self.adjacency = Adjacency(self._changed_state)
        self.flaps = 0
        self.peer_key_id = 0
        self._shared = shared
        self._on_transition = on_transition
        self.up_since: float | None = None
        self._heard_at = float("-inf")
        self._heard_wall: float | None = None
        self._objection: str | None = None
        self._parting_nonce = 0
        self._lie_addresses: list[list[str]] = []
        self._encoded: tuple[object, bytes] = (None, b"")

    @property
    def three_way(self) -> Peer | None:
        """The neighbor, if the link is three-way."""
        return self.adjacency.peer if self.adjacency.state is LinkState.THREE_WAY else None

    def configure(self, config: InterfaceConfig, device: Device, now: Now) -> None:
        """Follow a commit or the device. Only a change that the neighbor would see restarts it."""
        old = self.config.transport
        moved = config.transport != replace(old, accept_any_ttl=config.transport.accept_any_ttl)
        fault = device.fault if config.enabled else "the interface is disabled"
        mtu = config.mtu or device.mtu
        if fault or moved or mtu != self.mtu or self.device.families - device.families:
            self.stop(fault or "the transport changed", now, say_so=device.fault is None)
        self.config, self.device, self.mtu = config, device, mtu
        heard = {a.version for a in config.transport.lie_rx_addresses} & device.families
        by_family = (
            [str(address) for address in config.transport.lie_tx_addresses if address.version == v]
            for v in sorted(heard)
        )
        self._lie_addresses = [addresses for addresses in by_family if addresses]
        if fault is None:
            self.adjacency.fire(LieEvent.LINK_UP, now)

    def resume(self, state: LinkState, peer: Peer, deadline: float, heard_at: float) -> None:
        """Go on with an adjacency that an earlier program had."""
        self.adjacency.state, self.adjacency.peer, self.adjacency.deadline = state, peer, deadline
        self.channel.nonces.zero_allowed = state is not LinkState.THREE_WAY
        self._heard_wall = heard_at

    def stop(self, reason: str, now: Now, say_so: bool = True) -> None:
        if say_so and self.adjacency.peer is not None:
            # No node accepts a LIE without a level, so the neighbor need not wait out its hold
            # time before it routes around this link.
            self._send_lie(self._encode_lie(None, None, True, False), now)
        self.adjacency.fire(LieEvent.LINK_DOWN, now, reason)

    def use_keys(self, keys: KeysInForce, now: Now) -> bool:
        """Returns whether the next packet will be signed differently."""
        old, self.channel.keys = self.channel.keys, keys
        if event := send_key_change(Purpose.OUTER, self.name, old, keys, now):
            self._shared.emit(event)
        return keys.send is not None and not keys.send.signs_like(old.send)

    def note_lie(self, accepted: Accepted, objection: str | None, now: Now) -> None:
        """Keep what an authentic LIE tells, whether or not an adjacency comes of it."""
        self.channel.nonces.last_received = accepted.nonce_local
        self.peer_key_id = accepted.outer.id
        self._heard_at, self._heard_wall, self._objection = now.monotonic, now.wall, objection

    def send_lie(self, not_an_offer: bool, flood_repeater: bool, now: Now) -> None:
        if self.adjacency.state in _SILENT:
            return
        identity, peer = self._shared.identity, self.adjacency.peer
        neighbor = Neighbor(peer.system_id, peer.lie.local_id) if peer else None
        flags = not_an_offer, flood_repeater, self._shared.hold_time
        inputs = (identity, self.config, self.device, neighbor, flags)
        if inputs != self._encoded[0]:
            payload = self._encode_lie(identity.level, neighbor, not_an_offer, flood_repeater)
            self._encoded = (inputs, payload)
        self._send_lie(self._encoded[1], now)

    def flood(
        self,
        kind: str,
        body: bytes,
        now: Now,
        lifetime: int = NO_LIFETIME,
        tie: TieHeader | None = None,
    ) -> Signer | None:
        """Send a TIE, TIDE or TIRE to the neighbor. Returns the outer key, if it was sent."""
        peer = self.adjacency.peer
        if peer is None:
            return None
        address, reflected = [self._address(peer)], self.channel.nonces.last_received or 0
        port = peer.lie.flood_port
        return self.channel.send(kind, body, address, port, reflected, now, lifetime, tie)

    def _address(self, peer: Peer) -> str:
        usable = [family for family in peer.addresses if family in self.device.families]
        return peer.addresses[min(usable or peer.addresses)]

    def _encode_lie(
        self, level: int | None, neighbor: Neighbor | None, not_an_offer: bool, repeater: bool
    ) -> bytes:
        identity = self._shared.identity
        lie = Lie(
            name=short_name(f"{identity.name or identity.system_id}:{self.name}"),
            local_id=self.local_id,
            flood_port=self.config.transport.flood_port,
            link_mtu_size=self.mtu,
            link_bandwidth=DEFAULT_BANDWIDTH,
            neighbor=neighbor,
            pod=0,
            node_capabilities=NodeCapabilities(0, True, identity.hierarchy),
            link_capabilities=LinkCapabilities(bfd=False, ipv4_forwarding_capable=True),
            holdtime=self._shared.hold_time,
            not_a_ztp_offer=not_an_offer,
            you_are_flood_repeater=repeater,
            fabric_id=DEFAULT_FABRIC_ID,
        )
        return encode(Packet(identity.header._replace(level=level), PacketContent(lie=lie)))

    def _send_lie(self, payload: bytes, now: Now) -> None:
        reflected, self._parting_nonce = self._parting_nonce, 0
        if self.adjacency.peer is not None:
            reflected = self.channel.nonces.last_received or 0
        port = self.config.transport.lie_tx_port
        for addresses in self._lie_addresses:
            self.channel.send("LIE", payload, addresses, port, reflected, now)

    def _changed_state(self, transition: Transition, now: Now) -> None:
        nonces, old, new = self.channel.nonces, transition.old, transition.new
        nonces.increase(now.monotonic)
        nonces.zero_allowed = new is not LinkState.THREE_WAY
        self.up_since = now.wall if new is LinkState.THREE_WAY else None
        if old is LinkState.THREE_WAY:
            self.flaps += 1
        if self.adjacency.peer is None:
            self.channel.forget_numbers()
            # A neighbor that is still three-way refuses a reflected 0, so it gets one more LIE
            # with its nonce, from which it learns that the adjacency is gone (RFC 9692, 6.9.4).
            heard = new is LinkState.ONE_WAY and transition.event is not LieEvent.HOLDTIME_EXPIRED
            self._parting_nonce = (nonces.last_received or 0) if heard and transition.peer else 0
        reason = transition.reason
        if transition.event is LieEvent.HOLDTIME_EXPIRED and (refusal := self._refusal(now)):
            reason += f": {refusal}"
        neighbor = transition.peer.system_id if transition.peer else None
        self._shared.emit(AdjacencyChanged(now.wall, self.name, old, new, neighbor, reason))
        self._on_transition(self, transition, now)

    def _refusal(self, now: Now) -> str | None:
        fault = self.channel.faults.latest_obstacle()
        if fault is None or fault.when.monotonic <= max(self._heard_at, now.monotonic - _RECENT):
            return None
        return f"packets from {fault.source} are refused: {self.channel.explain(fault.cause, now)}"

    def _why_down(self, now: Now) -> str | None:
        state, keys = self.adjacency.state, self.channel.keys
        if state is LinkState.DOWN:
            return self.device.fault if self.config.enabled else "the interface is disabled"
        if keys.send is None:
            return f"nothing is sent, because {why_silent(keys, now.wall)}"
        if not self._lie_addresses:
            return "nothing is sent, because the device has no IPv4 address"
        if state is LinkState.THREE_WAY:
            return None
        if state is LinkState.MULTIPLE_NEIGHBORS_WAIT:
            return LieEvent.MULTIPLE_NEIGHBORS.value
        if refusal := self._refusal(now):
            return refusal
        if state is LinkState.TWO_WAY:
            ours = f"key id {keys.send.id}" if keys.send.id else "unauthenticated packets"
            return f"the neighbor does not answer this node's LIEs: it may not accept {ours}"
        if self._objection and now.monotonic - self._heard_at < _RECENT:
            return self._objection
        return "no neighbor is heard"

    def snapshot(self, now: Now) -> InterfaceState:
        peer, nonces, why = self.adjacency.peer, self.channel.nonces, self._why_down(now)
        neighbor = None
        if peer is not None:
            name, address = peer.lie.name and printable(peer.lie.name[:255]), self._address(peer)
            neighbor = NeighborState(
                peer.system_id, name, peer.level, address, self.peer_key_id, self.up_since
            )
        increase = now.wall + max(0.0, nonces.increase_at - now.monotonic)
        return InterfaceState(
            self.name,
            self.adjacency.state,
            self.flaps,
            why and f"{why[0].upper()}{why[1:]}.",
            neighbor,
            security_state(self.channel.keys, [self.channel.counters]),
            NonceState(nonces.last_received, nonces.last_sent, increase),
            self._heard_wall,
        )
