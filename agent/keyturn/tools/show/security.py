"""Keys in force, nonces and counters: the tables of RIFT-Python's security guide."""

import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from urllib.parse import quote

from keyturn.tools.client import Client, Json, NotFound
from keyturn.tools.errors import ToolError
from keyturn.tools.show.report import (
    KEYTURN,
    Report,
    algorithm_of,
    keys_of,
    read_chains,
    read_rift,
    to_the_second,
)
from keyturn_common.tables import table
from keyturn_common.text import printable

_CAPITALS = {
    word.lower(): word
    for word in ("RX", "TX", "IPv4", "IPv6", "LIE", "TIE", "TIDE", "TIRE", "TTL", "TIEs")
}
_KEY_LEAVES = ("key-id", "crypto-algorithm")
_KEY_STATE = ("check-value", "packets-sent", "packets-accepted", "packets-rejected")


def security(client: Client) -> Report:
    rift = read_rift(client, "security", "interface(name;state;down-reason;security)")
    users = [rift, *rift.get("interface", [])]
    names = {user.get("security", {}).get("key-chain") for user in users} - {None}
    chains = [
        {"name": chain["name"], "key": [_key_summary(key) for key in keys_of(chain)]}
        # The guide lists keys that nothing uses too.
        for name in sorted(names) or [None]
        for chain in read_chains(client, name)
    ]
    return Report({**rift, "key-chain": chains}, _security_lines(rift, chains))


def interface_security(client: Client, name: str) -> Report:
    link = _read_interface(client, name)
    link.pop("statistics", None)
    state = link.get("security", {})
    nonces = state.get("nonces", {})
    increase = nonces.get("next-increase")
    nonce_rows = [
        ("Last Received LIE Nonce", nonces.get("last-received-lie")),
        ("Last Sent Nonce", nonces.get("last-sent")),
        ("Next Sent Nonce Increase", None if increase is None else f"in {increase} s"),
    ]
    lines = [
        _condition(link),
        *_section("Outer Keys", _keys_in_force(state, "Outer")),
        *_section("Nonces", table(("Nonce", "Value"), nonce_rows)),
        *_section("Security Statistics", _counters(state)),
    ]
    return Report(link, lines)


def interface_statistics(client: Client, name: str) -> Report:
    link = _read_interface(client, name)
    lines = [
        _condition(link),
        *_section("Traffic", _counters(link.get("statistics", {}))),
        *_section("Security Statistics", _counters(link.get("security", {}))),
    ]
    return Report(link, lines)


def statistics(client: Client) -> Report:
    rift = read_rift(client, "security", "interface(name;statistics)")
    sums: dict[str, Json] = {}
    for link in rift.pop("interface", []):
        for counter in link.get("statistics", {}).get("counter", []):
            total = sums.setdefault(counter["name"], {"name": counter["name"]})
            for leaf in counter.keys() & {"packets", "bytes", "packet-rate", "byte-rate"}:
                total[leaf] = str(Decimal(total.get(leaf, 0)) + Decimal(counter[leaf]))
            if "last-change" in counter:
                total["last-change"] = max(total.get("last-change", ""), counter["last-change"])
    rift["statistics"] = {"counter": list(sums.values())}
    lines = [
        *_section("Traffic", _counters(rift["statistics"]))[1:],
        *_section("Security Statistics", _counters(rift.get("security", {}))),
    ]
    return Report(rift, lines)


def _read_interface(client: Client, name: str) -> Json:
    try:
        reply = client.get(f"keyturn-rift:rift/interface={quote(name, safe='', errors='replace')}")
    except NotFound:
        links = read_rift(client, "interface(name)").get("interface", [])
        known = ", ".join(printable(link["name"]) for link in links) or "none"
        raise ToolError(f"There is no interface {name!r}. The node has {known}.") from None
    link: Json = reply["keyturn-rift:interface"][0]
    return link


def _key_summary(key: Json) -> Json:
    names = (*_KEY_LEAVES, *(KEYTURN + name for name in _KEY_STATE))
    return {name: key[name] for name in names if name in key}


def _security_lines(rift: Json, chains: Sequence[Json]) -> Iterator[str]:
    yield printable(f"Node {rift.get('name', '')}".strip() + f", system id {rift.get('system-id')}")
    headings = ("Key Chain", "Key ID", "Algorithm", "Secret", "Check Value")
    keys = [
        (chain["name"], key["key-id"], algorithm_of(key), "(hidden)", *state)
        for chain in chains
        for key in chain["key"]
        for state in [[key.get(KEYTURN + name) for name in _KEY_STATE]]
    ]
    yield from _section("Security Keys", table((*headings, "Sent", "Accepted", "Rejected"), keys))
    yield from _section("Origin Keys", _keys_in_force(rift.get("security", {}), "Origin"))
    links = rift.get("interface", [])
    outer = [
        (link["name"], link.get("state"), state.get("key-chain"), _sent(state), _accepted(state))
        for link in links
        for state in [link.get("security", {})]
    ]
    headings = ("Interface", "State", "Key Chain", "Active Key", "Accept Keys")
    yield from _section("Outer Keys", table(headings, outer))
    yield from (_condition(link) for link in links if "down-reason" in link)
    yield from _section("Security Statistics", _counters(rift.get("security", {})))


def _section(title: str, lines: Sequence[str]) -> list[str]:
    return ["", f"{title}:", *lines]


def _condition(link: Json) -> str:
    reason = link.get("down-reason", "")
    return printable(f"Interface {link['name']} is {link.get('state')}. {reason}".strip())


def _sent(state: Json) -> str:
    key_id = state.get("send-key-id")
    return "none: nothing is sent" if key_id is None else _key_id(key_id)


def _accepted(state: Json) -> str:
    return ", ".join(map(_key_id, state.get("accept-key-id", []))) or "none"


def _key_id(key_id: int) -> str:
    return str(key_id) if key_id else "0 (unsigned)"


def _keys_in_force(state: Json, purpose: str) -> list[str]:
    def source(leaf: str, setting: str) -> str:
        where = state.get(leaf, "none")
        others = {"lifetime": "Key Lifetimes", "none": f"No {setting} Configured"}
        return others.get(where) or f"{where.title()} {setting}"

    chain = state.get("key-chain")
    rows = [
        (f"Active {purpose} Key", _sent(state), chain, source("send-key-source", "Active Key")),
        (
            f"Accept {purpose} Keys",
            _accepted(state),
            chain,
            source("accept-key-source", "Accept Keys"),
        ),
    ]
    return table(("Key", "Key ID(s)", "Key Chain", "Configuration Source"), rows)


def _counters(holder: Json) -> list[str]:
    leaves = ("packets", "bytes", "packet-rate", "byte-rate")
    rows = [
        (_description(c["name"]), *map(c.get, leaves), to_the_second(c.get("last-change")))
        for c in holder.get("counter", [])
    ]
    return table(
        ("Description", "Packets", "Bytes", "Packets/Sec", "Bytes/Sec", "Last Change"), rows
    )


def _description(name: str) -> str:
    """Turn a counter's name back into the guide's words for it."""
    text = " ".join(_CAPITALS.get(word, word) for word in re.split("(?<!^non)-", name))
    if text.startswith(("total", "RX", "TX")):
        return re.sub(r"\b[a-z]", lambda letter: letter[0].upper(), text)
    return text[:1].upper() + text[1:]
