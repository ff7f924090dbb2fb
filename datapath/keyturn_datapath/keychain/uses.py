"""The uses of a chain, in the one form in which every consumer of keys reports them.

A node publishes these as the `use` list of keyturn-key-chain, and the fleet tool reads them back.
"""

from dataclasses import dataclass, field, replace

from .chain import KeyChain, Selection
from .key import Key
from .limits import Limits
from .selection import Effective, KeySelection, resolve


@dataclass(frozen=True, slots=True)
class PathStep:
    """A container, or a list entry with the name and value of each of its keys."""

    namespace: str
    name: str
    keys: tuple[tuple[str, str], ...] = ()


@dataclass(frozen=True, slots=True)
class WrittenSelection:
    """A selection, and the node of the configuration that holds it.

    That node has the leaves `key-chain` and `active-key`, and may have `accept-key` and
    `inherit-accept-keys`, all in its own namespace.
    """

    path: tuple[PathStep, ...]
    selection: KeySelection
    #: False if the node has no `accept-key`. Lifetimes then say what is accepted, whatever is sent.
    has_accept_list: bool = True


@dataclass(frozen=True, slots=True)
class Use:
    """One thing that a consumer signs, as it is configured."""

    #: Unique within its consumer.
    name: str
    #: None for what could be signed, but has no chain.
    key_chain: str | None
    #: Uses talk to each other if they have the same purpose, such as "outer" or "ospfv2".
    purpose: str
    limits: Limits = field(default_factory=Limits)
    #: What its peers call it.
    local_names: tuple[str, ...] = ()
    #: Empty if only lifetimes can choose. Of two, the second inherits from the first.
    selections: tuple[WrittenSelection, ...] = ()
    #: False for a default that nothing follows now.
    signs: bool = True
    #: What it signs is passed on, so every node that its peers reach must accept its key.
    flooded: bool = False

    @property
    def selection(self) -> Effective:
        written = [each.selection for each in self.selections]
        return resolve(*written) if written else resolve(KeySelection(self.key_chain))

    @property
    def accepts_by_lifetime(self) -> bool:
        return self.selection.by_lifetime or not self.selections[-1].has_accept_list

    def select(self, chain: KeyChain, now: float, last_sent: int | None = None) -> Selection:
        """Return the keys that this use has in force."""
        timed, written = chain.select(now, last_sent), self.selection
        if written.by_lifetime and not written.accept_keys:
            return timed
        active = written.active_key
        ids = {*written.accept_keys, *([active] if isinstance(active, int) else [])}
        named = {i: key for i in ids if (key := chain.keys.get(i)) and not key.revoked}
        accept: dict[int, Key] = {**(timed.accept if self.accepts_by_lifetime else {}), **named}
        if written.by_lifetime:
            return replace(timed, accept=accept)
        send = named.get(active) if isinstance(active, int) else None
        return replace(timed, send=send, kept=False, accept=accept)


@dataclass(frozen=True, slots=True)
class Peer:
    #: One of the peer's own `local_names`.
    name: str
    up: bool = True
    #: The key of the last packet from it that verified. None if that is not known.
    key_id: int | None = None
    last_heard: float | None = None
    #: A name for people, such as its host name.
    label: str | None = None
    down_reason: str | None = None


@dataclass(frozen=True, slots=True)
class RelayedKey:
    """A key on live data that peers pass on. It stands for all who sign with it."""

    key_id: int
    #: The local name of one of them.
    signer: str
    signers: int = 1


@dataclass(frozen=True, slots=True)
class UseState:
    """What a use does now. Where its limits leave out id 0, that id means unsigned."""

    #: None if nothing is sent.
    send_key_id: int | None = None
    accept_key_ids: tuple[int, ...] = ()
    peers: tuple[Peer, ...] = ()
    relayed_keys: tuple[RelayedKey, ...] = ()
    #: Why the consumer does not hold the chain as it is configured. None while it does.
    sync_error: str | None = None
    #: Why it lacks a peer that it should have. None if nothing is amiss.
    down_reason: str | None = None
    #: False if the consumer cannot tell which keys its peers sign with.
    sees_peer_keys: bool = True
    #: The seconds after which a peer that is not heard is down.
    hold_time: int | None = None
    #: How often a peer went down. None if it is not counted.
    flaps: int | None = None
    #: Packets that failed authentication. None if they are not counted.
    errors: int | None = None
    #: When the last of those came.
    last_error: float | None = None
    #: Further names that peers call it by, which its configuration does not tell.
    local_names: tuple[str, ...] = ()

    @property
    def in_sync(self) -> bool:
        return self.sync_error is None


@dataclass(frozen=True, slots=True)
class KeyUsage:
    """What one key has been used for."""

    packets_sent: int = 0
    packets_accepted: int = 0
    packets_rejected: int = 0
    last_sent: float | None = None
    last_accepted: float | None = None

    def __add__(self, other: "KeyUsage") -> "KeyUsage":
        return KeyUsage(
            self.packets_sent + other.packets_sent,
            self.packets_accepted + other.packets_accepted,
            self.packets_rejected + other.packets_rejected,
            max(filter(None, (self.last_sent, other.last_sent)), default=None),
            max(filter(None, (self.last_accepted, other.last_accepted)), default=None),
        )
