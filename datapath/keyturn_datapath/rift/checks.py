"""The reasons to refuse a configuration, as pure functions that raise `Refusal`."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from keyturn_datapath.keychain import Algorithm, ForeignAlgorithm, Key, KeyChain
from keyturn_datapath.rift.config import InterfaceConfig, NodeConfig, Purpose
from keyturn_datapath.rift.diagnosis import why_silent
from keyturn_datapath.rift.refusal import (
    InChain,
    InNode,
    InSelection,
    InTransport,
    Place,
    Refusal,
    RefusalKind,
)
from keyturn_datapath.rift.selection import LARGEST_KEY_ID, Effective, KeysInForce, resolve
from keyturn_datapath.rift.state import KeySource

_OVERRIDE = "To do it regardless, set protect-adjacencies to false."


@dataclass(frozen=True, slots=True)
class Change:
    """What the caller knows about a commit, beyond the new configuration."""

    #: False at start-up and in a rollback, which `protect-adjacencies` does not restrain.
    protect: bool = True
    #: Secrets, as (chain, key id), written by a user who may not read them. Each counts as changed
    #: whether or not it is, so that a guess learns nothing.
    rewritten: Collection[tuple[str, int]] = frozenset()
    #: For a chain that is named here, the only key ids at which it differs from the running one.
    changed_keys: Mapping[str, Collection[int]] = field(default_factory=dict)
    #: Chains that existed but were not bound, as they were. Their keys are not new.
    previous_chains: Mapping[str, KeyChain] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class InUse:
    """The keys that the fabric depends on now."""

    #: The neighbor's outer key id, for each three-way interface.
    neighbors: Mapping[str, int]
    #: Gives an originator for each origin key id on a live TIE. It walks the whole database.
    live_ties: Callable[[], Mapping[int, int]]
    last_sent: Mapping[str, int]


@dataclass(frozen=True, slots=True)
class _Binding:
    purpose: Purpose
    interface: InterfaceConfig | None
    selection: Effective

    def place(self, leaf: str) -> InSelection:
        """The leaf where it was written, which for an inherited value is on the node."""
        if self.interface is None:
            return InSelection(self.purpose, None, leaf)
        own = {
            "key-chain": self.interface.outer.key_chain is not None,
            "active-key": self.interface.outer.active_key is not None,
            "accept-key": self.selection.accept_source is KeySource.INTERFACE,
        }
        here = own[leaf] or own["key-chain"]
        return InSelection(self.purpose, self.interface.name if here else None, leaf)


def _bindings(config: NodeConfig) -> Iterator[_Binding]:
    """Each distinct selection that signs something."""
    yield _Binding(Purpose.ORIGIN, None, resolve(config.origin))
    if not config.interfaces:
        yield _Binding(Purpose.OUTER, None, resolve(config.outer))
    for interface in {each.outer: each for each in reversed(config.interfaces)}.values():
        yield _Binding(Purpose.OUTER, interface, resolve(config.outer, interface.outer))


def _chain(config: NodeConfig, selection: Effective) -> KeyChain | None:
    return None if selection.key_chain is None else config.chains.get(selection.key_chain)


def check_config(new: NodeConfig, old: NodeConfig | None, change: Change) -> None:
    """Refuse what can never work. `old` passed already, which spares a pass over a long chain."""
    if new.system_id == 0:
        raise Refusal(
            RefusalKind.INVALID_SYSTEM_ID,
            InNode("system-id"),
            "RIFT reserves system id 0.",
            "Choose another number that no node in the fabric has.",
        )
    for interface in new.interfaces:
        _check_transport(interface)
    _check_named_keys(new, _Binding(Purpose.OUTER, None, resolve(new.outer)))
    passed = {
        (each.purpose, each.selection.key_chain): _chain(old, each.selection)
        for each in (_bindings(old) if old else ())
        if old and each.selection.by_lifetime
    }
    for binding in _bindings(new):
        _check_named_keys(new, binding)
        chain = _chain(new, binding.selection)
        if chain is None or not binding.selection.by_lifetime:
            continue
        before = passed.get((binding.purpose, chain.name))
        keys: Iterable[Key] = chain.keys.values()
        if before is chain:
            continue
        if before is not None and chain.name in change.changed_keys:
            keys = [chain.keys[i] for i in change.changed_keys[chain.name] if i in chain.keys]
        for key in keys:
            _check_range(key.id, binding.purpose, InChain(chain.name, key.id), by_lifetime=True)
            _check_key(chain.name, key, binding.purpose)
        passed[binding.purpose, chain.name] = chain


def _check_transport(interface: InterfaceConfig) -> None:
    transport = interface.transport
    heard = {address.version for address in transport.lie_rx_addresses}
    if not any(address.version in heard for address in transport.lie_tx_addresses):
        raise Refusal(
            RefusalKind.INVALID_TRANSPORT,
            InTransport(interface.name, "lie-tx-address"),
            f"Interface {interface.name!r} sends LIEs in no address family that it listens to.",
            "Give lie-rx-address and lie-tx-address an address of the same family.",
        )
    ports = {
        "lie-rx-port": transport.lie_rx_port,
        "lie-tx-port": transport.lie_tx_port,
        "flood-port": transport.flood_port,
    }
    for leaf, port in ports.items():
        if port == 0 or (leaf == "flood-port" and port == transport.lie_rx_port):
            raise Refusal(
                RefusalKind.INVALID_TRANSPORT,
                InTransport(interface.name, leaf),
                f"Interface {interface.name!r} cannot have {port} as its {leaf}.",
                "Use ports from 1 to 65535, with lie-rx-port and flood-port different.",
            )


def _check_named_keys(config: NodeConfig, binding: _Binding) -> None:
    selection = binding.selection
    chain = _chain(config, selection)
    if selection.key_chain is not None and chain is None:
        raise Refusal(
            RefusalKind.UNKNOWN_KEY_CHAIN,
            binding.place("key-chain"),
            f"There is no key chain {selection.key_chain!r}.",
            "Create it, or name another.",
        )
    named = [("accept-key", key_id) for key_id in sorted(selection.accept_keys) if key_id]
    if isinstance(selection.active_key, int):
        named.insert(0, ("active-key", selection.active_key))
    for leaf, key_id in named:
        _check_range(key_id, binding.purpose, binding.place(leaf), by_lifetime=False)
        if chain is None:
            raise Refusal(
                RefusalKind.UNKNOWN_KEY,
                binding.place(leaf),
                f"{leaf} names key {key_id}, but no key chain is bound.",
                f"Set key-chain, or remove the key from {leaf}.",
            )
        if (key := chain.keys.get(key_id)) is None:
            raise Refusal(
                RefusalKind.UNKNOWN_KEY,
                binding.place(leaf),
                f"{leaf} names key {key_id}, which is not in key chain {chain.name!r}.",
                f"Keep the key in the chain, or remove it from {leaf} in the same commit.",
            )
        _check_key(chain.name, key, binding.purpose)


def _check_range(key_id: int, purpose: Purpose, place: Place, by_lifetime: bool) -> None:
    largest = LARGEST_KEY_ID[purpose]
    if not 1 <= key_id <= largest:
        raise Refusal(
            RefusalKind.KEY_ID_OUT_OF_RANGE,
            place,
            f"Key id {key_id} does not fit RIFT's {purpose.value} key ids, 1 to {largest}.",
            "Give the key an id in that range"
            + (", or name the keys to use with active-key and accept-key." if by_lifetime else "."),
        )


def _check_key(chain: str, key: Key, purpose: Purpose) -> None:
    if key.revoked:
        return
    if (
        isinstance(key.algorithm, ForeignAlgorithm)
        or key.algorithm is Algorithm.CLEARTEXT
        or (key.algorithm is Algorithm.REPLAY_PROTECTION_ONLY and purpose is Purpose.ORIGIN)
    ):
        raise Refusal(
            RefusalKind.UNUSABLE_ALGORITHM,
            InChain(chain, key.id, "crypto-algorithm"),
            f"Key {key.id} of key chain {chain!r} has the algorithm {key.algorithm.value}, "
            f"which cannot serve RIFT's {purpose.value} authentication.",
            "Choose another, such as hmac-sha-256.",
        )
    if not key.can_sign:
        raise Refusal(
            RefusalKind.KEY_WITHOUT_SECRET,
            InChain(chain, key.id, "key-string"),
            f"Key {key.id} of key chain {chain!r} is in use but has no secret.",
            "Give it a key-string, or remove the key.",
        )


def check_change(
    new: NodeConfig, old: NodeConfig | None, change: Change, in_use: InUse, wall: float
) -> None:
    """Refuse a change that would itself cost an adjacency or a TIE."""
    if not (change.protect and new.protect_adjacencies):
        return
    guard = _Guard(new, old or NodeConfig(new.system_id), change, in_use, wall)
    guard.check_something_to_send()
    guard.check_neighbors()


class _Guard:
    """Compares the keys in force before and after a commit."""

    def __init__(
        self, new: NodeConfig, old: NodeConfig, change: Change, in_use: InUse, wall: float
    ) -> None:
        self._new, self._old = new, old
        self._change, self._in_use, self._wall = change, in_use, wall

    def _keys(self, config: NodeConfig, selection: Effective) -> KeysInForce:
        last_sent = self._in_use.last_sent.get(selection.key_chain or "")
        return KeysInForce(selection, _chain(config, selection), self._wall, last_sent)

    def _revokes(self, before: KeysInForce, key_id: int) -> bool:
        chain = _chain(self._new, before.selection)
        key = chain.keys.get(key_id) if chain else None
        return key is not None and key.revoked

    def _revokes_send_key(self, before: KeysInForce) -> bool:
        return before.send is not None and self._revokes(before, before.send.id)

    def check_something_to_send(self) -> None:
        for binding in _bindings(self._new):
            after = self._keys(self._new, binding.selection)
            if (after.send and not after.kept) or self._was_no_better(after):
                continue
            name = binding.selection.key_chain or ""
            cause = why_silent(after, self._wall)
            raise Refusal(
                RefusalKind.NO_SEND_KEY,
                InChain(name) if binding.selection.by_lifetime else binding.place("active-key"),
                f"Nothing would be valid to send now: {cause}.",
                f"Keep or add a key whose send lifetime includes the present. {_OVERRIDE}",
            )

    def _was_no_better(self, after: KeysInForce) -> bool:
        """Whether time or a revocation, rather than this change, leaves the chain with no key."""
        wanted = (after.selection.key_chain, after.selection.active_key)
        for binding in _bindings(self._old):
            if (binding.selection.key_chain, binding.selection.active_key) == wanted:
                before = self._keys(self._old, binding.selection)
                if before.send is None or (before.kept and after.kept):
                    return True
                return self._revokes_send_key(before)
        return False

    def check_neighbors(self) -> None:
        old, new, neighbors = self._old, self._new, self._in_use.neighbors
        was = {interface.name: interface.outer for interface in old.interfaces}
        # One interface stands for all that have the same selections and the same neighbor key.
        links = {
            (was[each.name], each.outer, neighbors[each.name]): each
            for each in reversed(new.interfaces)
            if each.enabled and each.name in neighbors and each.name in was
        }
        for (old_outer, _, key_id), interface in links.items():
            binding = _Binding(Purpose.OUTER, interface, resolve(new.outer, interface.outer))
            before = self._keys(old, resolve(old.outer, old_outer))
            after = self._keys(new, binding.selection)
            self._check_staged(before, after, f"on the three-way link {interface.name!r}")
            user = f"the three-way neighbor on {interface.name!r} signs with it"
            self._check_still_accepted(binding, before, after, key_id, user)
        if not links:
            return
        binding = _Binding(Purpose.ORIGIN, None, resolve(new.origin))
        before, after = self._keys(old, resolve(old.origin)), self._keys(new, binding.selection)
        self._check_staged(before, after, "as the origin key")
        if old.origin != new.origin or before.chain is not after.chain or self._change.rewritten:
            for key_id, originator in sorted(self._in_use.live_ties().items()):
                user = f"a live TIE of node {originator} is signed with it"
                self._check_still_accepted(binding, before, after, key_id, user)

    def _check_staged(self, before: KeysInForce, after: KeysInForce, where: str) -> None:
        send, chain = after.send, after.chain
        if send is None or not send.id or chain is None or self._revokes_send_key(before):
            return
        known = self._old.chains.get(chain.name) or self._change.previous_chains.get(chain.name)
        if known is not None and send.id in known.keys:
            return
        if send.signs_like(before.send) and (chain.name, send.id) not in self._change.rewritten:
            return
        raise Refusal(
            RefusalKind.KEY_NOT_STAGED,
            InChain(chain.name, send.id),
            f"Key {send.id} of key chain {chain.name!r} would be sent {where} by the commit that "
            "creates it, before other nodes can be known to accept it.",
            "First add it on every node as accept-only, or with a send lifetime that starts "
            f"later. {_OVERRIDE}",
        )

    def _check_still_accepted(
        self, binding: _Binding, before: KeysInForce, after: KeysInForce, key_id: int, user: str
    ) -> None:
        old_signer, new_signer = before.accepted(key_id), after.accepted(key_id)
        if old_signer is None or self._revokes(before, key_id):
            return
        name = after.selection.key_chain or ""
        if old_signer.signs_like(new_signer) and (name, key_id) not in self._change.rewritten:
            return
        place: Place = binding.place("accept-key")
        way_out = "Move the other nodes to a new key first, or mark this one revoked."
        if key_id == 0:
            cause = "Key id 0, unauthenticated, would no longer be accepted"
            way_out = "List 0 in accept-key until every node signs its packets."
        elif new_signer is not None:
            place = InChain(name, key_id)
            cause = f"Key {key_id} of key chain {name!r} would get another secret or algorithm"
        else:
            cause = f"Key {key_id} of key chain {before.selection.key_chain!r} "
            cause += "would no longer be accepted"
            if before.selection == after.selection:
                place = InChain(name, key_id)
        raise Refusal(
            RefusalKind.KEY_IN_USE, place, f"{cause} while {user}.", f"{way_out} {_OVERRIDE}"
        )
