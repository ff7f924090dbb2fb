"""Key chains: each key's lifetimes, what comes next, and who uses the chain."""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from math import inf, isinf

from keyturn.tools.client import Client, Json
from keyturn.tools.errors import ToolError
from keyturn.tools.show.report import KEYTURN, Report, algorithm_of, keys_of, read_chains
from keyturn.tools.show.timeline import Bar, Stroke, draw
from keyturn.tools.show.uses import title_of, uses_of
from keyturn_common.spans import duration
from keyturn_common.tables import table
from keyturn_common.text import printable
from keyturn_datapath.keychain import NEVER, Lifetime, format_time, parse_time


def key_chains(client: Client, name: str | None, width: int) -> Report:
    chains = sorted(read_chains(client, name), key=lambda chain: chain["name"])
    if name is not None and not chains:
        raise ToolError(f"There is no key chain {name!r}, or you may not read it.")
    return Report({"key-chain": chains}, _all(chains, width))


def key_list(client: Client, name: str | None) -> Report:
    keys = [
        {
            "chain": chain["name"],
            "key-id": int(key["key-id"]),
            "algorithm": algorithm_of(key),
            "check-value": key.get(KEYTURN + "check-value"),
            "send": _span(_lifetime(key, "send")),
            "accept": _span(_lifetime(key, "accept")),
            "now": _status(key),
        }
        for chain in key_chains(client, name, 0).data["key-chain"]
        for key in keys_of(chain)
    ]
    heads = ("Chain", "Key", "Algorithm", "Check value", "Send", "Accept", "Now")
    rows = [["" if cell is None else cell for cell in key.values()] for key in keys]
    return Report({"keys": keys}, table(heads, rows))


def _all(chains: Sequence[Json], width: int) -> Iterator[str]:
    if not chains:
        yield "There is no key chain."
    for index, chain in enumerate(chains):
        yield from [""] * bool(index)
        yield from _one(chain, width)


def _one(chain: Json, width: int) -> Iterator[str]:
    clock = chain.get(KEYTURN + "clock")
    now = parse_time(clock) if clock else time.time()
    tolerance = chain.get("accept-tolerance", {}).get("duration", 0)
    problems = chain.get(KEYTURN + "problem", [])
    description = " ".join(chain.get("description", "").split())
    users = sorted(uses_of(chain), key=lambda use: not use.get("flooded"))
    only_ids = bool(users) and not any(use["by-lifetime"] for use in users)
    sentences = [
        f"Key chain {chain['name']}" + (f": {description}" if description else ""),
        *_sending(users),
        *([] if only_ids else [_outlook(chain, now)]),
        *([f"Accept lifetimes are widened by {tolerance} s at each end."] if tolerance else []),
        *(f"Problem ({problem['kind']}): {problem['text']}" for problem in problems),
    ]
    yield from map(printable, sentences)
    rows, bars = [], []
    for key in keys_of(chain):
        send, accept = _lifetime(key, "send"), _lifetime(key, "accept")
        rows.append((key["key-id"], algorithm_of(key), _span(send), _span(accept), _status(key)))
        if key.get(KEYTURN + "revoked"):
            send = accept = NEVER
        bars.append(Bar(f"{int(key['key-id'])} send", Stroke.SEND, [send]))
        bars.append(Bar("accept", Stroke.ACCEPT, [accept.widened(tolerance)]))
    gaps = [
        Lifetime(_time(problem.get("from"), -inf), _time(problem.get("until"), inf))
        for problem in problems
        if problem["kind"] in ("send-gap", "expiry")
    ]
    if rows:
        yield from ["", *table(("Key", "Algorithm", "Send", "Accept", "Now"), rows), ""]
        yield from draw([*bars, Bar("gaps", Stroke.GAP, gaps)] if gaps else bars, now, width)


def _sending(uses: Sequence[Json]) -> Iterator[str]:
    groups: defaultdict[str, list[str]] = defaultdict(list)
    for use in uses:
        key_id, how = use.get("send-key-id"), "by lifetime" if use["by-lifetime"] else "by its id"
        sent = "Nothing is" if key_id is None else f"Key {key_id}, chosen {how}, is"
        is_unsigned = key_id == "0" and use["limits"]["min-key-id"] != "0"
        groups["Unsigned packets are" if is_unsigned else sent].append(title_of(use))
    for sent, names in groups.items():
        yield f"{sent} sent on {', '.join(names)}."


def _outlook(chain: Json, now: float) -> str:
    def chosen(leaf: str) -> str:
        return f"key {chain[KEYTURN + leaf]}" if KEYTURN + leaf in chain else "no key"

    text = f"Lifetimes choose {chosen('send-key-id')} now"
    if (change := chain.get(KEYTURN + "next-change")) is None:
        return f"{text}, and no change is scheduled."
    wait = duration(max(0, parse_time(change) - now))
    return f"{text}, and {chosen('next-send-key-id')} in {wait}, at {change}."


def _time(text: str | None, otherwise: float) -> float:
    return otherwise if text is None else parse_time(text)


def _lifetime(key: Json, use: str) -> Lifetime:
    lifetimes = key.get("lifetime", {})
    ends = lifetimes.get("send-accept-lifetime") or lifetimes.get(f"{use}-lifetime", {})
    start = _time(ends.get("start-date-time"), -inf)
    if "duration" in ends:
        return Lifetime.lasting(start, ends["duration"])
    return Lifetime(start, _time(ends.get("end-date-time"), inf))


def _span(lifetime: Lifetime) -> str:
    if lifetime.never:
        return "never"
    ends = (("from", lifetime.start), ("until", lifetime.end))
    return " ".join(f"{word} {format_time(t)}" for word, t in ends if not isinf(t)) or "always"


def _status(key: Json) -> str:
    words = [use for use in ("send", "accept") if key.get(f"{use}-lifetime-active")]
    if key.get(KEYTURN + "revoked"):
        words = ["revoked"]
    if KEYTURN + "replaces" in key:
        words.append(f"replaces {key[KEYTURN + 'replaces']}")
    return ", ".join(words)
