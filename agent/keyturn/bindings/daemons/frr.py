"""A live FRRouting: what each of its processes is to hold, and what they tell of neighbors."""

import json
import re
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from keyturn.bindings.daemons import frr_changes as changes
from keyturn.bindings.daemons.daemon import (
    Daemon,
    DaemonError,
    FoundKeys,
    Link,
    LinkFacts,
    Neighbor,
    Wanted,
    version_number,
)
from keyturn.bindings.daemons.frr_exchanges import Exchanges
from keyturn.bindings.daemons.frr_processes import MGMTD, Processes
from keyturn.platforms.daemons import FRR, Protocol, Version, has_single_key
from keyturn.platforms.frr import Config, HeldKey, parse_config
from keyturn_datapath.keychain import Algorithm, Key, Secret

_PROCESSES = {
    Protocol.OSPFV2: "ospfd",
    Protocol.OSPFV3: "ospf6d",
    Protocol.RIP: "ripd",
    Protocol.BGP: "bgpd",
}
#: From here on, mgmtd holds the configuration of ripd; in 10.0, all but its chains.
_WITH_MGMTD = (10, 0)
#: Each of these gets its own copy of every chain that vtysh loads.
_WITH_CHAINS = (MGMTD, "ripd", "ospfd", "ospf6d", "eigrpd", "bfdd")
#: How often those copies are looked at while nothing else changes, in seconds.
_SURVEY = 10
#: Two routers on a shared medium that are not its designated ones stay in 2-Way.
_OSPF_UP = ("Full", "2-Way", "Twoway", "TwoWay")
_RIP_PEER = re.compile(r"^ +(\d+\.\d+\.\d+\.\d+) +\d+ +\d+ +\d+ +\S+", re.MULTILINE)


class FrrDaemon(Daemon):
    def __init__(self, directory: Path) -> None:
        self._processes, self._exchanges = Processes(directory), Exchanges()
        self._ask = self._processes.ask
        self._parse = lru_cache(len(_PROCESSES) + len(_WITH_CHAINS))(parse_config)
        self._written: set[str] = set()
        self._settled: object = None
        self._survey_due = 0.0

    def _json(self, process: str, command: str) -> Any:
        try:
            return json.loads(self._ask(process, f"{command} json"))
        except ValueError:
            return {}

    def version(self) -> str:
        for process in _PROCESSES.values():
            with suppress(DaemonError):
                return self._version_of("zebra" if process == "ospfd" else process)
        return self._version_of("ospfd")

    def _version_of(self, process: str) -> str:
        match = re.search(r"FRRouting (\S+)", self._ask(process, "show version"))
        if match is None:
            raise DaemonError(f"FRR's {process} does not tell its version.")
        return match[1]

    def has_restarted(self) -> bool:
        return self._processes.have_changed()

    def close(self) -> None:
        self._processes.close()

    def _text(self, protocol: Protocol, version: Version) -> str:
        return "\n".join(self._ask(each, "write terminal") for each in _holders(protocol, version))

    def converge(self, wanted: Mapping[Link, Wanted], version: Version) -> dict[Link, str]:
        texts, faults = self._read(wanted, version)
        if faults or self._settled != (texts, wanted) or time.monotonic() > self._survey_due:
            texts, faults = self._mend(wanted, texts, version, faults)
            self._mend_copies(wanted, version, may_delete=not faults)
            self._settled = None if faults else (texts, dict(wanted))
            self._survey_due = time.monotonic() + _SURVEY
        with suppress(DaemonError):
            self._free_exchanges({link: it for link, it in wanted.items() if link not in faults})
        return faults

    def _mend(
        self,
        wanted: Mapping[Link, Wanted],
        texts: dict[Protocol, str],
        version: Version,
        faults: dict[Link, str],
    ) -> tuple[dict[Protocol, str], dict[Link, str]]:
        lines: defaultdict[Protocol, list[str]] = defaultdict(list)
        for link, its in self._script(wanted, texts, version, faults).items():
            lines[link.protocol] += its
        if not any(lines.values()):
            return texts, faults
        causes = dict.fromkeys(Protocol, "FRR did not take the keys. Its own log may say why.")
        for protocol in filter(lines.get, lines):
            try:
                for process in _holders(protocol, version):
                    self._processes.configure(process, lines[protocol])
            except DaemonError as error:
                causes[protocol] = str(error)
        texts, faults = self._read(wanted, version)
        left = self._script(wanted, texts, version, faults)
        return texts, faults | {link: causes[link.protocol] for link in left if left[link]}

    def _read(
        self, wanted: Mapping[Link, Wanted], version: Version
    ) -> tuple[dict[Protocol, str], dict[Link, str]]:
        texts: dict[Protocol, str] = {}
        faults: dict[Link, str] = {}
        for protocol in {link.protocol for link in wanted}:
            try:
                texts[protocol] = self._text(protocol, version)
            except DaemonError as error:
                faults |= {link: str(error) for link in wanted if link.protocol is protocol}
        return texts, faults

    def _script(
        self,
        wanted: Mapping[Link, Wanted],
        texts: Mapping[Protocol, str],
        version: Version,
        faults: dict[Link, str],
    ) -> dict[Link, list[str]]:
        names, script = changes.chain_names(wanted), {}
        chains: dict[tuple[Protocol, str], list[str]] = {}
        for link, its in wanted.items():
            if link.protocol not in texts:
                continue
            config, name = self._parse(texts[link.protocol]), names[link]
            lines: Iterator[str] | None
            if link.protocol is Protocol.BGP:
                lines = changes.password_changes(link, its.timetable.send, config)
            elif has_single_key(FRR, link.protocol, version):
                lines = changes.digest_key_changes(link, its.timetable.send, config)
            else:
                self._written.add(name)
                if is_first := (link.protocol, name) not in chains:
                    held = config.chains.get(name, {})
                    chains[link.protocol, name] = [*changes.chain_changes(name, its, held, version)]
                # Each link of a chain that differs is at fault, though only one need mend it.
                keys = chains[link.protocol, name]
                own = keys if is_first or not keys else ["!"]
                lines = iter([*own, *changes.binding_changes(link, name, config)])
            if lines is None:
                faults[link] = f"FRR has no BGP neighbor {link.name}."
            else:
                script[link] = list(lines)
        return script

    def _mend_copies(
        self, wanted: Mapping[Link, Wanted], version: Version, may_delete: bool
    ) -> None:
        """Leave no old key in a process that signs nothing with it, for `write memory` to save.

        A chain that was written here and has been left is deleted, unless something names it.
        """
        names, texts = changes.chain_names(wanted), self._processes.texts(_WITH_CHAINS)
        chains = {names[link]: it for link, it in wanted.items() if names[link] in self._written}
        own = {(each, names[link]) for link in wanted for each in _holders(link.protocol, version)}
        left = self._written - chains.keys() if may_delete else set()
        rows = (row for text in texts.values() for row in text.splitlines()) if left else ()
        unused = left - {word for row in rows if row.startswith(" ") for word in row.split()}
        self._written -= left
        for process, text in texts.items():
            lines = []
            for name, held in self._parse(text).chains.items():
                if name in unused:
                    lines.append(f"no key chain {name}")
                elif name in chains and (process, name) not in own:
                    lines += changes.chain_changes(name, chains[name], held, version)
            try:
                if lines:
                    self._processes.configure(process, lines)
            except DaemonError:
                self._written |= unused

    def _free_exchanges(self, wanted: Mapping[Link, Wanted]) -> None:
        ospf = {link.name: it for link, it in wanted.items() if link.protocol is Protocol.OSPFV2}
        sent, now = {name: it.timetable.send.id for name, it in ospf.items()}, time.monotonic()
        if self._exchanges.need_watching(sent, now):
            for command in self._exchanges.remedies(self.facts(Protocol.OSPFV2), now):
                self._ask("ospfd", command)

    def facts(self, protocol: Protocol) -> Mapping[str, LinkFacts]:
        found: defaultdict[str, LinkFacts] = defaultdict(LinkFacts)
        if protocol is Protocol.OSPFV2:
            self._ospfv2(found)
        elif protocol is Protocol.OSPFV3:
            self._ospfv3(found)
        elif protocol is Protocol.RIP:
            # It does not say on which link each is.
            addresses = _RIP_PEER.findall(text := self._ask("ripd", "show ip rip status"))
            if timeout := re.search(r"Timeout after (\d+)", text):
                found[""].hold_time = int(timeout[1])
            found[""].neighbors += (Neighbor(address, "heard", True) for address in addresses)
        else:
            for name, peer in self._json("bgpd", "show bgp neighbors").items():
                if isinstance(peer, dict) and (state := peer.get("bgpState")):
                    neighbor = Neighbor(name, state, state == "Established")
                    found[name] = LinkFacts([neighbor], peer.get("hostLocal"))
        return found

    def _ospfv2(self, found: defaultdict[str, LinkFacts]) -> None:
        for name, link in (
            self._json("ospfd", "show ip ospf interface").get("interfaces", {}).items()
        ):
            found[name] = LinkFacts([], link.get("routerId"), link.get("timerDeadSecs"))
        for router, ends in (
            self._json("ospfd", "show ip ospf neighbor").get("neighbors", {}).items()
        ):
            for end in ends:
                state = (end.get("nbrState") or end.get("state", "")).partition("/")[0]
                address = end.get("ifaceAddress") or end.get("address", "")
                neighbor = Neighbor(address, state, state in _OSPF_UP, router)
                found[end.get("ifaceName", "").partition(":")[0]].neighbors.append(neighbor)

    def _ospfv3(self, found: defaultdict[str, LinkFacts]) -> None:
        router = self._json("ospf6d", "show ipv6 ospf6").get("routerId")
        for name, link in self._json("ospf6d", "show ipv6 ospf6 interface").items():
            if isinstance(link, dict):
                found[name] = LinkFacts([], router, link.get("timerIntervalsConfigDead"))
        for name, end in self._json("ospf6d", "show ipv6 ospf6 neighbor detail").items():
            if isinstance(end, dict) and (state := end.get("neighborState")):
                far, _, link = name.partition("%")
                address = end.get("linkLocalAddress", far)
                found[link].neighbors.append(Neighbor(address, state, state in _OSPF_UP, far))

    def found_keys(self) -> dict[Link, FoundKeys]:
        found: dict[Link, FoundKeys] = {}
        version = version_number(self.version())
        for protocol in _PROCESSES:
            with suppress(DaemonError):
                found |= _found(protocol, parse_config(self._text(protocol, version)))
        return found


def _holders(protocol: Protocol, version: Version) -> tuple[str, ...]:
    has_mgmtd = protocol is Protocol.RIP and version >= _WITH_MGMTD
    return (_PROCESSES[protocol], *[MGMTD] * has_mgmtd)


def _found(protocol: Protocol, config: Config) -> dict[Link, FoundKeys]:
    found = {}
    for section in config.bgp if protocol is Protocol.BGP else ():
        for rest in section.after("neighbor"):
            if rest[1:2] == ["password"] and len(rest) == 3:
                key = Key(1, Algorithm.MD5, Secret(rest[2].encode()))
                found[Link(protocol, rest[0])] = FoundKeys([key])
    for name, section in config.interfaces.items() if protocol in changes.BINDINGS else ():
        digests = section.after(*changes.DIGEST_KEY) if protocol is Protocol.OSPFV2 else ()
        if (chain := section.word_after(*changes.BINDINGS[protocol])) in config.chains:
            held = sorted(config.chains[chain].items())
            keys = [_key(protocol, key_id, key) for key_id, key in held if key.secret]
            found[Link(protocol, name)] = FoundKeys(keys, chain)
        elif keys := [Key(int(r[0]), Algorithm.MD5, Secret(r[2].encode())) for r in digests]:
            found[Link(protocol, name)] = FoundKeys(keys[::-1])
    return found


def _key(protocol: Protocol, key_id: int, held: HeldKey) -> Key:
    name = "md5" if protocol is Protocol.RIP else held.algorithm or "md5"
    return Key(key_id, Algorithm(name), held.secret, held.send, held.accept)
