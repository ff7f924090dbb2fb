"""A keyturn node's uses: from its list `use`, or from RIFT's state if it is too old to have one."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

from lxml.etree import _Element as Element

from keyturn.platforms import rift
from keyturn.rollover.model import ALGORITHMS, Reported
from keyturn.rollover.netconf.names import DAEMONS, KEY_CHAIN, OWN
from keyturn_datapath.keychain import (
    ActiveKey,
    KeySelection,
    Limits,
    PathStep,
    Peer,
    RelayedKey,
    SecretLengths,
    Use,
    UseState,
    WrittenSelection,
)

RIFT_FILTER = (
    f'<rift xmlns="{rift.NAMESPACE}"><system-id/><outer-authentication/><origin-authentication/>'
    "<tie><originator/><origin-key-id/><live/></tie>"
    "<interface><name/><outer-authentication/><state/><down-reason/><neighbor/></interface></rift>"
)
_LEAVES = (
    "<consumer/><name/><purpose/><signs/><flooded/><send-key-id/><in-sync/><sync-error/>"
    "<down-reason/><sees-peer-keys/><hold-time/><flaps/><errors/><local-name/><selection/>"
    "<peer/><relayed-key/><verdict/><advice/>"
)


class Children:
    """An element's children by local name, which is several times quicker than paths."""

    __slots__ = ("_found",)

    def __init__(self, element: Element) -> None:
        self._found: defaultdict[str, list[Element]] = defaultdict(list)
        for child in element:
            self._found[str(child.tag).rpartition("}")[2]].append(child)

    def each(self, name: str) -> Iterator["Children"]:
        return map(Children, self._found.get(name, ()))

    def first(self, name: str) -> "Children | None":
        return next(self.each(name), None)

    def texts(self, name: str) -> list[str]:
        return [each.text or "" for each in self._found.get(name, ())]

    def text(self, name: str) -> str | None:
        found = self._found.get(name)
        return found[0].text or "" if found else None

    def __getitem__(self, name: str) -> str:
        return self.texts(name)[0]

    def number(self, name: str) -> int | None:
        return None if (text := self.text(name)) is None else int(text)


def manages_daemons(data: Element) -> bool:
    return data.find(f"{{{DAEMONS}}}daemons/*/{{{DAEMONS}}}reachable") is not None


class UseReader:
    """Limits are half of a reply and hardly ever change, so they are asked for only once."""

    def __init__(self) -> None:
        self._limits: dict[tuple[str, str, str | None], Limits] | None = None

    def forget_limits(self) -> None:
        self._limits = None

    def filter(self) -> str:
        leaves = _LEAVES + ("<limits/>" if self._limits is None else "")
        return (
            f'<key-chains-state xmlns="{KEY_CHAIN}"><key-chain><use xmlns="{OWN}">{leaves}</use>'
            f'</key-chain><unbound-use xmlns="{OWN}">{leaves}</unbound-use></key-chains-state>'
            f'<daemons xmlns="{DAEMONS}"><attached><reachable/></attached></daemons>'
        )

    def read(self, data: Element) -> list[Reported] | None:
        """Return None if there is a use whose limits have yet to be asked for."""
        known, limits, reports = self._limits, {}, []
        for element in data.iter(f"{{{OWN}}}use", f"{{{OWN}}}unbound-use"):
            entry, parent = Children(element), element.getparent()
            assert parent is not None
            chain = parent.findtext(f"{{{KEY_CHAIN}}}name")
            key = entry["consumer"], entry["name"], chain
            if known is not None and key not in known:
                self._limits = None
                return None
            limits[key] = _limits(entry.first("limits")) if known is None else known[key]
            verdict = (word, entry.text("advice")) if (word := entry.text("verdict")) else None
            use = _use(entry, chain, limits[key])
            reports.append(Reported(key[0], use, _state(entry), verdict))
        self._limits = limits
        return reports


@lru_cache(maxsize=256)
def _shared(limits: Limits) -> Limits:
    return limits


def _limits(entry: Children | None) -> Limits:
    if entry is None:
        return Limits()
    names = (name.rpartition(":")[2] for name in entry.texts("algorithm"))
    lengths = (
        SecretLengths(
            int(each["min"]),
            int(each["max"]),
            ALGORITHMS.get((each.text("algorithm") or "").rpartition(":")[2]),
        )
        for each in entry.each("secret-length")
    )
    limits = Limits(
        int(entry["min-key-id"]),
        int(entry["max-key-id"]),
        frozenset(map(int, entry.texts("reserved-key-id"))),
        frozenset(ALGORITHMS[name] for name in names if name in ALGORITHMS),
        tuple(lengths),
        entry.text("alphabet"),
        entry.text("resets-sessions") == "true",
    )
    return _shared(limits)


def _use(entry: Children, chain: str | None, limits: Limits) -> Use:
    written = (
        WrittenSelection(_path(each), _selection(each), each.text("has-accept-list") != "false")
        for each in entry.each("selection")
    )
    return Use(
        entry["name"],
        chain,
        entry["purpose"],
        limits,
        tuple(entry.texts("local-name")),
        tuple(written),
        entry.text("signs") != "false",
        entry.text("flooded") == "true",
    )


def _path(selection: Children) -> tuple[PathStep, ...]:
    steps: list[PathStep] = []
    for step in selection.each("step"):
        keys = tuple((key["name"], key["value"]) for key in step.each("key"))
        steps.append(PathStep(step.text("namespace") or steps[-1].namespace, step["name"], keys))
    return tuple(steps)


def _selection(holder: Children | None) -> KeySelection:
    if holder is None:
        return KeySelection()
    active = holder.text("active-key")
    return KeySelection(
        holder.text("key-chain"),
        None if active is None else int(active) if active.isdecimal() else ActiveKey(active),
        frozenset(map(int, holder.texts("accept-key"))),
        holder.text("inherit-accept-keys") != "false",
    )


def _state(entry: Children) -> UseState:
    peers = (
        Peer(each["name"], each["up"] == "true", each.number("key-id"), None, each.text("label"))
        for each in entry.each("peer")
    )
    relayed = (
        RelayedKey(int(each["key-id"]), each["signer"], int(each["signers"]))
        for each in entry.each("relayed-key")
    )
    return UseState(
        send_key_id=entry.number("send-key-id"),
        peers=tuple(peers),
        relayed_keys=tuple(relayed),
        sync_error=None if entry["in-sync"] == "true" else entry.text("sync-error") or "",
        down_reason=entry.text("down-reason"),
        sees_peer_keys=entry.text("sees-peer-keys") != "false",
        hold_time=entry.number("hold-time"),
        flaps=entry.number("flaps"),
        errors=entry.number("errors"),
    )


def of_rift(data: Element) -> list[Reported]:
    if (node := Children(data).first("rift")) is None:
        return []
    links = {each["name"]: each for each in node.each("interface")}
    states = {name: _link(link) for name, link in links.items()}
    signers = defaultdict(set)
    for tie in node.each("tie"):
        if tie.text("live") == "true":
            signers[tie.number("origin-key-id") or 0].add(int(tie["originator"]))
    neighbors = sorted({peer.name for each in states.values() for peer in each.peers if peer.up})
    flooding = UseState(
        peers=tuple(map(Peer, neighbors)),
        relayed_keys=tuple(
            RelayedKey(i, str(min(by)), len(by)) for i, by in sorted(signers.items())
        ),
    )
    uses = rift.rift_uses(
        int(node["system-id"]),
        _selection(node.first("outer-authentication")),
        _selection(node.first("origin-authentication")),
        {name: _selection(link.first("outer-authentication")) for name, link in links.items()},
    )
    return [
        Reported(rift.CONSUMER, use, flooding if use.flooded else states.get(use.name, UseState()))
        for use in uses
    ]


def _link(link: Children) -> UseState:
    is_up, reason = link.text("state") == "three-way", link.text("down-reason")
    state = UseState(
        down_reason=None if reason == "The interface is disabled." else reason, hold_time=3
    )
    if (far := link.first("neighbor")) is None:
        return state
    peer = Peer(far["system-id"], is_up, far.number("outer-key-id"), None, far.text("name"))
    return replace(state, peers=(peer,))
