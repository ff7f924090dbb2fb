"""Configured key chains as `KeyChain` values, updated at the cost of what an edit touches."""

from dataclasses import dataclass, field, replace
from functools import lru_cache
from math import inf

from keyturn.bindings.keychain.key_wrap import read_secret
from keyturn.bindings.keychain.model import ChainModel
from keyturn.engine.diff import changed_entries
from keyturn.engine.entries import NO_ENTRIES, Entries
from keyturn.engine.errors import Tag, YangError, quote
from keyturn.engine.tree import NOTHING, Node, Rewritten, leaf_value
from keyturn_datapath.keychain import (
    ALWAYS,
    Algorithm,
    ForeignAlgorithm,
    Key,
    KeyChain,
    LastKeyExpiry,
    Lifetime,
    Secret,
    parse_time,
)

_ALGORITHMS = {algorithm.value: algorithm for algorithm in Algorithm}
_ALGORITHMS["clear-text"] = _ALGORITHMS["cleartext"]
_ALGORITHM_MODULES = ("ietf-key-chain", "keyturn-key-chain")


@dataclass(frozen=True, slots=True)
class ConfiguredChain:
    entry: Node
    chain: KeyChain
    expiry_warning: int
    modified: float


@dataclass(frozen=True)
class ChainChanges:
    """What a new configuration does to the chains. Making it changes nothing."""

    entries: Entries
    kek: Secret | None
    chains: dict[str, ConfiguredChain | None] = field(default_factory=dict)
    """The chains created, changed or (None) deleted."""
    key_ids: dict[str, frozenset[int]] = field(default_factory=dict)
    """For a chain that stays, the ids of the keys created, changed or deleted."""
    rewritten: set[tuple[str, int]] = field(default_factory=set)
    """Secrets written by a user who may not read them."""
    renewed: set[tuple[str, int]] = field(default_factory=set)
    """Those, and the keys whose secret or algorithm has changed."""
    same_schedule: set[str] = field(default_factory=set)
    """The changed chains that put the same keys in force at the same times as before."""


class Chains:
    """The chains of the running configuration."""

    def __init__(self, model: ChainModel) -> None:
        self.model = model
        self.kek: Secret | None = None
        self.by_name: dict[str, ConfiguredChain] = {}
        self._entries = NO_ENTRIES
        self.latest_kek: Secret | None = None
        self._ends = {
            holder: (holder / "start-date-time", holder / "end-date-time", holder / "duration")
            for name in ("send-accept-lifetime", "send-lifetime", "accept-lifetime")
            for holder in [model.lifetime / name]
        }

    def plan(self, root: Node, kek: Secret | None, now: float) -> ChainChanges:
        """Read what differs in a new configuration. Raises YangError for a key that is wrong."""
        changes = ChainChanges(self.model.chains(root), kek)
        for (name,), _, entry in changed_entries(self._entries, changes.entries):
            if entry is None:
                changes.chains[name] = None
            else:
                changes.chains[name] = self._read(name, self.by_name.get(name), entry, changes, now)
        return changes

    def apply(self, changes: ChainChanges) -> None:
        self._entries, self.kek = changes.entries, changes.kek
        self.latest_kek = changes.kek or self.latest_kek
        for name, configured in changes.chains.items():
            if configured is None:
                del self.by_name[name]
            else:
                self.by_name[name] = configured

    def after(self, changes: ChainChanges, name: str) -> ConfiguredChain | None:
        """Return a chain as it will be once the changes are applied."""
        return changes.chains.get(name, self.by_name.get(name))

    def as_of(self, root: Node, name: str, entry: Node, now: float) -> ConfiguredChain:
        """Return the chain of an entry that a commit has overtaken while it was being read."""
        latest = self.by_name.get(name)
        kek = self.latest_kek if self.model.wraps_secrets(root) else None
        return self._read(name, latest, entry, ChainChanges(NO_ENTRIES, kek), now)

    def _read(
        self, name: str, old: ConfiguredChain | None, entry: Node, changes: ChainChanges, now: float
    ) -> ConfiguredChain:
        model = self.model
        old_keys = old.entry.get(model.key) if old else None
        keys: dict[int, Key | None] = {}
        is_rescheduled = False
        for (key_id,), before, key in changed_entries(old_keys, entry.get(model.key)):
            keys[key_id] = new = None if key is None else self._key(name, key_id, key, changes.kek)
            if old is None or before is None or new is None:
                is_rescheduled = True
                continue
            was = old.chain.keys[key_id]
            is_rescheduled |= (was.send, was.accept, was.revoked) != (
                new.send,
                new.accept,
                new.revoked,
            )
            secret = model.stored_secret(key)
            if type(secret) is Rewritten and secret is not model.stored_secret(before):
                changes.rewritten.add((name, key_id))
                changes.renewed.add((name, key_id))
            elif not new.signs_like(was):
                changes.renewed.add((name, key_id))
        tolerance = leaf_value(entry.get(model.tolerance, NOTHING), model.tolerance_seconds)
        expiry = LastKeyExpiry(leaf_value(entry, model.last_key_expiry))
        warning = leaf_value(entry, model.expiry_warning)
        if old is None:
            chain = KeyChain.of(name, filter(None, keys.values()), tolerance, expiry)
        else:
            changes.key_ids[name] = frozenset(keys)
            chain = old.chain.edited(keys, now) if keys else old.chain
            if (chain.accept_tolerance, chain.last_key_expiry) != (tolerance, expiry):
                chain = replace(chain, accept_tolerance=tolerance, last_key_expiry=expiry)
            elif not is_rescheduled and warning == old.expiry_warning:
                changes.same_schedule.add(name)
        return ConfiguredChain(entry, chain, warning, now)

    def _key(self, chain: str, key_id: int, entry: Node, kek: Secret | None) -> Key:
        model = self.model
        send = accept = ALWAYS
        for holder, values in entry.get(model.lifetime, NOTHING).items():
            if (ends := self._ends.get(holder)) is None:
                continue
            start, end, duration = ends
            try:
                lifetime = _lifetime(values.get(start), values.get(end), values.get(duration))
            except _BadLifetime as error:
                message = f"The {holder.name} of key {key_id} in chain {quote(chain)} {error.cause}"
                path = model.path(chain, key_id, f"lifetime/{holder.name}/{error.leaf}")
                raise YangError(Tag.INVALID_VALUE, message, path, app_tag=error.tag) from None
            if holder.name != "accept-lifetime":
                send = lifetime
            if holder.name != "send-lifetime":
                accept = lifetime
        identity = entry[model.algorithm]
        algorithm: Algorithm | ForeignAlgorithm = ForeignAlgorithm(str(identity))
        if identity.module.name in _ALGORITHM_MODULES:
            algorithm = _ALGORITHMS[identity.name]
        octets = read_secret(model, chain, key_id, entry, kek)
        secret = Secret(octets) if octets else None
        revoked = entry.get(model.revoked, False)
        return Key(key_id, algorithm, secret, send, accept, revoked)


class _BadLifetime(Exception):
    def __init__(self, tag: str, leaf: str, cause: str) -> None:
        self.tag, self.leaf, self.cause = tag, leaf, cause


@lru_cache(maxsize=4096)  # Chains tend to share one schedule.
def _lifetime(start: str | None, end: str | None, duration: int | None) -> Lifetime:
    begins = -inf if start is None else parse_time(start)
    if duration is not None:
        if start is None:
            cause = "has a duration but no start. Add a start-date-time, or give an end-date-time."
            raise _BadLifetime("duration-without-start", "duration", cause)
        return Lifetime.lasting(begins, duration)
    ends = inf if end is None else parse_time(end)
    if ends < begins:
        cause = (
            f"ends at {end}, before it starts at {start}. Move the end later, "
            "or make it equal to the start for a lifetime that is never active."
        )
        raise _BadLifetime("lifetime-ends-before-start", "end-date-time", cause)
    return Lifetime(begins, ends)
