"""Chains and uses that go on exactly as a daemon does now. Nothing here does I/O."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace
from math import inf
from typing import Any

from keyturn.bindings.daemons.daemon import FoundKeys, Link
from keyturn.platforms.daemons import Protocol, limits_of
from keyturn.platforms.secrets import KEYED_HASH_OCTETS
from keyturn_datapath.keychain import (
    LONG_AGO,
    NEVER,
    Algorithm,
    Key,
    KeyChain,
    Lifetime,
    Secret,
    format_time,
)

Members = dict[str, Any]


def adopted(
    daemon: str, found: Mapping[Link, FoundKeys], name: str | None, now: float
) -> tuple[dict[str, tuple[Key, ...]], dict[Link, Members]]:
    """Return the chains by name, and each link's entry in the list `use`. Raises ValueError."""
    keys = {link: _faithful(link, its, now) for link, its in found.items() if its.keys}
    if name is not None and len(set(keys.values())) > 1:
        raise ValueError("the daemon has several sets of keys, and each needs a name of its own")
    variety = Counter(
        protocol for protocol, _ in {(link.protocol, its) for link, its in keys.items()}
    )
    chains: dict[str, tuple[Key, ...]] = {}
    uses: dict[Link, Members] = {}
    for link, its in keys.items():
        plain = link.protocol if variety[link.protocol] == 1 else f"{link.protocol}-{link.name}"
        names = (name or found[link].chain or plain, f"{link.protocol}-{link.name}")
        chosen = next(each for each in names if chains.setdefault(each, its) == its)
        uses[link] = {"protocol": link.protocol.value, "link": link.name, "key-chain": chosen}
        strict = limits_of(daemon, link.protocol, None, False, False)
        if link.protocol is Protocol.OSPFV3 and any(map(strict.objection, its)):
            uses[link]["any-secret-length"] = True
    return chains, uses


def _faithful(link: Link, found: FoundKeys, now: float) -> tuple[Key, ...]:
    """Cut secrets as the daemon does, and send lifetimes so that keyturn chooses as it does."""
    if len({key.id for key in found.keys}) < len(found.keys):
        raise ValueError(f"{link} has two keys with one id")
    keys = [_cut(key) if link.protocol is not Protocol.BGP else key for key in found.keys]
    edges = {edge for key in keys for edge in (key.send.start, key.send.end) if now < edge < inf}
    chain, turns = KeyChain.of("", keys), []
    for time in (now, *sorted(edges)):
        valid = [key for key in keys if time in key.send]
        rank = (lambda key: key.send.start) if found.latest_start_wins else (lambda key: 0.0)
        turns.append((time, max(valid, key=rank, default=None)))
    if all(key is None or chain.select(time).send == key for time, key in turns):
        return tuple(sorted(keys, key=lambda key: key.id))
    sends: dict[int, Lifetime] = {}
    for (start, key), end in zip(turns, [*(time for time, _ in turns[1:]), inf], strict=True):
        if key is not None:
            first = (
                sends[key.id].start
                if key.id in sends
                else key.send.start
                if start == now
                else start
            )
            sends[key.id] = Lifetime(first, end)
    return tuple(replace(k, send=sends.get(k.id, NEVER)) for k in sorted(keys, key=lambda k: k.id))


def _cut(key: Key) -> Key:
    most = KEYED_HASH_OCTETS.get(key.algorithm) if isinstance(key.algorithm, Algorithm) else None
    return replace(key, secret=Secret(key.secret.reveal()[:most])) if key.secret else key


def chain_members(name: str, keys: Collection[Key]) -> Members:
    """Return an entry of `key-chain` in JSON."""
    return {"name": name, "key": [_key_members(key) for key in keys]}


def _key_members(key: Key) -> Members:
    assert key.secret is not None and isinstance(key.algorithm, Algorithm)
    text = key.secret.reveal().decode(errors="surrogateescape")
    hidden = (
        {"keystring": text}
        if text.isprintable()
        else {"hexadecimal-string": key.secret.reveal().hex(":")}
    )
    return {
        "key-id": str(key.id),
        "crypto-algorithm": key.algorithm.identity,
        "key-string": hidden,
        "lifetime": {
            "send-lifetime": _lifetime(key.send),
            "accept-lifetime": _lifetime(key.accept),
        },
    }


def _lifetime(lifetime: Lifetime) -> Members:
    if lifetime == Lifetime():
        return {"always": [None]}
    start, end = (LONG_AGO, LONG_AGO) if lifetime.never else (lifetime.start, lifetime.end)
    last: Members = {"no-end-time": [None]} if end == inf else {"end-date-time": format_time(end)}
    return {"start-date-time": format_time(min(max(start, LONG_AGO), end))} | last
