"""Everything that signs with key chains, whichever the consumer."""

from collections.abc import Iterator, Sequence
from urllib.parse import quote

from keyturn.tools.client import Client, Json, NotFound
from keyturn.tools.show.report import KEYTURN, Report
from keyturn_common.tables import table
from keyturn_common.text import printable


def uses_of(chain: Json) -> list[Json]:
    """Return those that sign. A node too old to list its uses has RIFT's alone."""
    if KEYTURN + "use" in chain:
        return [use for use in chain[KEYTURN + "use"] if use.get("signs", True)]
    states = [
        (link["name"], link.get("security", {})) for link in chain.get("keyturn-rift:interface", [])
    ]
    states += [(None, chain["keyturn-rift:origin"])] if "keyturn-rift:origin" in chain else []
    return [
        {
            "consumer": "rift",
            "name": name,
            "flooded": name is None,
            "by-lifetime": state.get("send-key-source") == "lifetime",
            "limits": {"min-key-id": "1"},
        }
        | ({"send-key-id": str(state["send-key-id"])} if "send-key-id" in state else {})
        for name, state in states
    ]


def title_of(use: Json) -> str:
    if use["consumer"] != "rift":
        return f"{use['consumer']} {use['name']}"
    return "TIEs" if use.get("flooded") else str(use["name"])


def uses(client: Client) -> Report:
    top = "ietf-key-chain:key-chains-state"
    fields = f"key-chain(name;{KEYTURN}use);{KEYTURN}unbound-use"
    try:
        state = client.get(f"{top}?fields={quote(fields)}")[top]
    except NotFound:
        state = {}
    bound = (
        {"key-chain": chain["name"], **use}
        for chain in state.get("key-chain", [])
        for use in chain.get(KEYTURN + "use", [])
    )
    found = [
        use for use in (*bound, *state.get(KEYTURN + "unbound-use", [])) if use.get("signs", True)
    ]
    found.sort(key=lambda use: (use["consumer"], use["name"]))
    return Report({"use": found}, _lines(found))


def _lines(found: Sequence[Json]) -> Iterator[str]:
    rows = [
        (
            u["consumer"],
            u["name"],
            u.get("key-chain"),
            u.get("send-key-id"),
            _peers(u),
            u.get("verdict"),
        )
        for u in found
    ]
    yield from table(("Consumer", "Use", "Key Chain", "Sends", "Peers", "Verdict"), rows)
    for use in found:
        if "advice" in use:
            yield printable(f"{use['consumer']} {use['name']}: {use['advice']}")


def _peers(use: Json) -> str:
    def key(peer: Json) -> str:
        return f" key {peer['key-id']}" if "key-id" in peer else ""

    return ", ".join(
        f"{p['name']}{key(p)}{'' if p['up'] else ' (down)'}" for p in use.get("peer", [])
    )


def daemons(client: Client) -> Report:
    top = "keyturn-daemons:daemons"
    try:
        state = client.get(top)[top]
    except NotFound:
        state = {}
    listed = (*state.get("attached", []), *state.get("daemon", []))
    found = list({daemon["name"]: daemon for daemon in listed}.values())
    return Report({"daemon": found}, _daemon_lines(found))


def _daemon_lines(found: Sequence[Json]) -> Iterator[str]:
    if not found:
        yield "No daemon is configured on this node, or you may not read it."
    for daemon in found:
        name = f"{daemon['name']} {daemon.get('version', '')}".strip()
        condition = "in sync" if daemon.get("in-sync") else "not in sync"
        condition = condition if daemon.get("reachable") else "unreachable"
        yield printable(f"{name}: {condition}. {daemon.get('error', '')}".strip())
        its = daemon.get("use", [])
        rows = [
            (u["protocol"], u["link"], u.get("key-chain"), u.get("send-key-id"), *neighbor)
            for u in its
            for neighbor in [
                (n["address"], n.get("state"), n.get("key-id")) for n in u.get("neighbor", [])
            ]
            or [(None,) * 3]
        ]
        headings = ("Protocol", "Link", "Key Chain", "Sends", "Neighbor", "State", "Its Key")
        yield from table(headings, rows)
        for use in its:
            if "down-reason" in use:
                yield printable(f"{use['protocol']} {use['link']}: {use['down-reason']}")
