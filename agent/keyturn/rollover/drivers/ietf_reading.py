"""What to ask a node for, and its answers as values. Raises ValueError for a senseless answer."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf

from lxml.etree import _Element as Element

from keyturn.engine.codec.xml_writer import escape
from keyturn.rollover.model import ChainInfo, KeyHistory, KeyInfo
from keyturn.rollover.netconf.names import KEY_CHAIN, OWN, SYSTEM, split_markers
from keyturn_datapath.keychain import (
    ALWAYS,
    LONG_AGO,
    NEVER,
    LastKeyExpiry,
    Lifetime,
    Secret,
    parse_time,
)
from keyturn_datapath.keychain.life import Life

_PREFIXES = {"": KEY_CHAIN, "own": OWN, "sys": SYSTEM}

#: Leaves out the counters of every interface, which are most of a chain's state.
_CHAIN_STATE = (
    "<description/><accept-tolerance/><last-modified-timestamp/><key/>"
    f'<last-key-expiry xmlns="{OWN}"/><send-key-id xmlns="{OWN}"/>'
)


def chain_filter(name: str | None) -> str:
    match = f"<name>{escape(name)}</name>" if name else ""
    return f'<key-chains xmlns="{KEY_CHAIN}"><key-chain>{match}</key-chain></key-chains>'


def state_filter(name: str | None) -> str:
    """A keyturn node has `key-chains-state` under either revision."""
    chain = f"<key-chain><name>{escape(name or '')}</name>{_CHAIN_STATE}</key-chain>"
    return f'<key-chains-state xmlns="{KEY_CHAIN}">{chain}<aes-key-wrap/></key-chains-state>'


def _text(parent: Element, path: str) -> str | None:
    return parent.findtext(path, "", _PREFIXES).strip() or None


def _number(parent: Element, path: str) -> int | None:
    text = _text(parent, path)
    if text is not None and not text.lstrip("+").isdecimal():
        raise ValueError(f"{path} is not a number")
    return None if text is None else int(text)


def _time(parent: Element, path: str) -> float | None:
    text = _text(parent, path)
    return None if text is None else parse_time(text)


def _octets(parent: Element, path: str) -> bytes | None:
    text = _text(parent, path)
    return None if text is None else bytes.fromhex(text.replace(":", ""))


def current_time(data: Element) -> float | None:
    return _time(data, "sys:system-state/sys:clock/sys:current-datetime")


WRAP_FILTER = f'<key-chains xmlns="{KEY_CHAIN}"><aes-key-wrap/></key-chains>'


def wraps_keys(data: Element) -> bool:
    return _text(data, "*/aes-key-wrap/enable") == "true"


def chains(data: Element, wrapped: bool) -> list[ChainInfo]:
    return [_chain(each, wrapped) for each in data.iterfind("*/key-chain", _PREFIXES)]


def _chain(entry: Element, wrapped: bool) -> ChainInfo:
    description, markers = split_markers(entry.findtext("description", "", _PREFIXES))
    keys = (_key(each, wrapped, markers) for each in entry.iterfind("key", _PREFIXES))
    return ChainInfo(
        entry.findtext("name", "", _PREFIXES),
        {key.id: key for key in keys},
        accept_tolerance=_number(entry, "accept-tolerance/duration") or 0,
        last_key_expiry=LastKeyExpiry(_text(entry, "own:last-key-expiry") or "keep"),
        description=description,
        last_modified=_time(entry, "last-modified-timestamp"),
        last_sent=_number(entry, "own:send-key-id"),
    )


def _key(entry: Element, wrapped: bool, markers: Mapping[int, int]) -> KeyInfo:
    key_id = _number(entry, "key-id")
    if key_id is None:
        raise ValueError("a key has no key-id")
    both = _lifetime(entry, key_id, "send-accept-lifetime", ALWAYS)
    replaces = _number(entry, "own:replaces")
    key = KeyInfo(
        key_id,
        _algorithm(entry),
        _lifetime(entry, key_id, "send-lifetime", both),
        _lifetime(entry, key_id, "accept-lifetime", both),
        revoked=_text(entry, "own:revoked") == "true",
        replaces=markers.get(key_id) if replaces is None else replaces,
        check_value=_octets(entry, "own:check-value"),
        first_sent=_time(entry, "own:first-sent"),
    )
    octets = _octets(entry, "key-string/hexadecimal-string")
    if octets and wrapped:
        return replace(key, wrapped=Secret(octets))
    octets = octets or entry.findtext("key-string/keystring", "", _PREFIXES).encode()
    secret = Secret(octets)
    return replace(key, secret=secret, check_value=secret.check_value) if secret else key


def _algorithm(entry: Element) -> str:
    leaf = entry.find("crypto-algorithm", _PREFIXES)
    if leaf is None:
        return ""
    prefix, _, name = (leaf.text or "").strip().rpartition(":")
    namespace = leaf.nsmap.get(prefix or None, KEY_CHAIN)
    name = "cleartext" if name == "clear-text" else name
    return name if namespace in (KEY_CHAIN, OWN) else f"{{{namespace}}}{name}"


def _lifetime(key: Element, key_id: int, name: str, otherwise: Lifetime) -> Lifetime:
    holder = key.find(f"lifetime/{name}", _PREFIXES)
    if holder is None or not len(holder):
        return otherwise
    start, end = _time(holder, "start-date-time"), _time(holder, "end-date-time")
    if (seconds := _number(holder, "duration")) is not None:
        if start is None:
            raise ValueError(f"the {name} of key {key_id} has a duration but no start")
        return Lifetime.lasting(start, seconds)
    if start is not None and end is not None and end < start:
        raise ValueError(f"the {name} of key {key_id} ends before it starts")
    if start == LONG_AGO:
        return NEVER if end == start else Lifetime(-inf, inf if end is None else end)
    return Lifetime(-inf if start is None else start, inf if end is None else end)


def history(data: Element) -> KeyHistory | None:
    lives = (
        Life(
            chain.findtext("own:name", "", _PREFIXES),
            _number(key, "own:key-id") or 0,
            _text(key, "own:algorithm") or "",
            _text(key, "own:check-value"),
            _time(key, "own:created"),
            _text(key, "own:created-by"),
            _time(key, "own:first-sent"),
            _time(key, "own:last-sent"),
            _time(key, "own:removed"),
            _text(key, "own:removed-by"),
            _text(key, "own:reason"),
        )
        for chain in data.iterfind("own:key-history/own:key-chain", _PREFIXES)
        for key in chain.iterfind("own:key", _PREFIXES)
    )
    since = _time(data, "own:key-history/own:since")
    return None if since is None else KeyHistory(since, tuple(lives))
