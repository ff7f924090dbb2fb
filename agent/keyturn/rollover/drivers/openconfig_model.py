"""Chains to and from `openconfig-keychain`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from math import inf

from lxml.etree import _Element as Element

from keyturn.engine.codec.xml_writer import attribute
from keyturn.platforms.vendors import OPENCONFIG_ALGORITHMS
from keyturn.rollover.drivers.vendor import (
    DELETE,
    element,
    far_start,
    from_start,
    leaf,
    secret_text,
    text,
)
from keyturn.rollover.model import ChainInfo, KeyInfo
from keyturn_datapath.keychain import ALWAYS, NEVER, Lifetime
from keyturn_datapath.keychain.lifetime import LONG_AGO

NAMESPACE = "http://openconfig.net/yang/oc-keychain"
_TYPES = f"{NAMESPACE}-types"
_OURS = {theirs: ours for ours, theirs in OPENCONFIG_ALGORITHMS.items()}
_SECOND, _FOREVER, _MARKERS = 10**9, 2**32 - 1, 2**24
#: An end equal to the start may be refused, so "never" is a second that is long past.
_NEVER = Lifetime(LONG_AGO, LONG_AGO + 1)


def chain_filter(name: str | None) -> str:
    match = leaf("name", name) if name else ""
    return element("keychains", element("keychain", match), attributes=f' xmlns="{NAMESPACE}"')


def _number(written: str) -> int:
    try:
        return int(written, 10 if written.isdecimal() else 16)
    except ValueError:
        raise ValueError("a key-id is not a number") from None


def _lifetime(key: Element, name: str) -> Lifetime:
    start, end = (
        int(text(key, f"{name}/config/{n}-time") or 0) / _SECOND for n in ("start", "end")
    )
    if end and (end <= start or end == _NEVER.end):
        return NEVER
    return Lifetime(start if start > LONG_AGO else -inf, end or inf)


@dataclass
class Dialect:
    """One server's form of the model."""

    #: The leaves that its deviations take away, each as `container/leaf`.
    lacking: frozenset[str] = frozenset()
    start_only: bool = False
    #: By chain and id, the id as the server spells it and the secret as it shows it.
    shown: dict[tuple[str, int], tuple[str, str]] = field(default_factory=dict)

    def chains(self, data: Element) -> Iterator[ChainInfo]:
        for entry in data.iterfind("{*}keychains/{*}keychain"):
            name, tolerance = entry.findtext("{*}name", ""), text(entry, "config/tolerance")
            keys = [self._key(name, each) for each in entry.iterfind("{*}keys/{*}key")]
            if len(by_id := {key.id: key for key in keys}) < len(keys):
                raise ValueError("two ids of a chain are spellings of one number")
            seconds = _FOREVER if tolerance == "FOREVER" else int(tolerance or 0)
            yield ChainInfo(name, by_id, accept_tolerance=seconds)

    def _key(self, chain: str, entry: Element) -> KeyInfo:
        key_id, identity = _number(text(entry, "key-id")), text(entry, "config/crypto-algorithm")
        self.shown[chain, key_id] = text(entry, "key-id"), text(entry, "config/secret-key")
        name = identity.rpartition(":")[2]
        key = KeyInfo(key_id, _OURS.get(name, name and f"{{{_TYPES}}}{name}"))
        send, accept = _lifetime(entry, "send-lifetime"), _lifetime(entry, "receive-lifetime")
        if self.start_only:
            return from_start(key, send.start)
        is_shared = text(entry, "send-lifetime/config/send-and-receive") != "false"
        if is_shared and "send-lifetime/send-and-receive" not in self.lacking:
            return replace(key, send=send, accept=send)
        if LONG_AGO < accept.start <= LONG_AGO + _MARKERS:
            marker = int(accept.start - LONG_AGO) - 1
            return replace(key, send=send, accept=Lifetime(end=accept.end), replaces=marker)
        return replace(key, send=send, accept=accept)

    def edit(self, old: ChainInfo, new: ChainInfo) -> str:
        """Raises ValueError."""
        name = leaf("name", new.name)
        changed = (key for key in new.keys.values() if key != old.keys.get(key.id))
        keys = [self._key_edit(new.name, old.keys.get(key.id), key) for key in changed]
        keys += (
            element("key", self._id(old.name, key_id), attributes=DELETE)
            for key_id in sorted(old.keys.keys() - new.keys.keys())
        )
        seconds = new.accept_tolerance
        tolerance = leaf("tolerance", "FOREVER" if seconds == _FOREVER else seconds)
        config = element("config", name, tolerance * (seconds != old.accept_tolerance))
        entry = element("keychain", name, config, element("keys", *keys) * bool(keys))
        entry = entry if new.exists else element("keychain", name, attributes=DELETE)
        return element("keychains", entry, attributes=f' xmlns="{NAMESPACE}"')

    def _id(self, chain: str, key_id: int) -> str:
        return leaf("key-id", self.shown.get((chain, key_id), (key_id,))[0])

    def _key_edit(self, chain: str, old: KeyInfo | None, new: KeyInfo) -> str:
        config = [self._id(chain, new.id)]
        if secret := secret_text(old, new):
            config.append(leaf("secret-key", secret))
        if new.algorithm and (old is None or old.algorithm != new.algorithm):
            space, _, name = new.algorithm.removeprefix("{").rpartition("}")
            if space != _TYPES and name not in OPENCONFIG_ALGORITHMS:
                raise ValueError(f"openconfig-keychain has no algorithm {name}")
            identity = f"t:{OPENCONFIG_ALGORITHMS.get(name, name)}"
            config.append(leaf("crypto-algorithm", identity, attribute("xmlns:t", _TYPES)))
        return element("key", config[0], element("config", *config), *self._lifetimes(new))

    def _lifetimes(self, key: KeyInfo) -> Iterator[str]:
        if self.start_only:
            send = Lifetime(far_start(key) if key.send.never else key.send.start)
            yield self._times("send-lifetime", send, {"send-and-receive": "true"})
            return
        accept = key.accept
        if key.replaces is not None and not accept.never:
            # The model has no description, so the start of accepting holds the marker.
            accept = Lifetime(LONG_AGO + 1 + key.replaces, accept.end)
        yield self._times("send-lifetime", key.send, {"send-and-receive": "false"})
        yield self._times("receive-lifetime", accept, {})

    def _times(self, name: str, lifetime: Lifetime, more: Mapping[str, str]) -> str:
        lifetime = _NEVER if lifetime.never else lifetime
        values: dict[str, object] = {"start-time": round(max(lifetime.start, LONG_AGO)) * _SECOND}
        if lifetime.end < inf:
            values["end-time"] = round(lifetime.end) * _SECOND
        if lifetime != ALWAYS and (lost := [n for n in values if f"{name}/{n}" in self.lacking]):
            raise ValueError(f"the server has no {lost[0]} in a {name}")
        values |= more
        leaves = (leaf(n, it) for n, it in values.items() if f"{name}/{n}" not in self.lacking)
        return element(name, element("config", *leaves, attributes=' nc:operation="replace"'))
