"""A live FRRouting. It is changed through vtysh, and read from each daemon's own socket.

vtysh's merged view hides a daemon that has lost its keys, and starting it every second would cost
more than all the rest of the agent.
"""

import json
import os
import re
import subprocess
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from keyturn.bindings.daemons import frr_changes as changes
from keyturn.bindings.daemons.control import Control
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
from keyturn.platforms.daemons import FRR, Protocol, Version, has_single_key
from keyturn.platforms.frr import Config, HeldKey, parse_config
from keyturn_common.memory_file import memory_file
from keyturn_datapath.keychain import Algorithm, Key, Secret

_PROCESSES = {
    Protocol.OSPFV2: "ospfd",
    Protocol.OSPFV3: "ospf6d",
    Protocol.RIP: "ripd",
    Protocol.BGP: "bgpd",
}
#: From here on, mgmtd holds the configuration of ripd.
_WITH_MGMTD = (10, 0)
_VTYSH_SECONDS = 10
#: Two routers on a shared medium that are not its designated ones stay in 2-Way.
_OSPF_UP = ("Full", "2-Way", "Twoway", "TwoWay")
_RIP_PEER = re.compile(r"^ +(\d+\.\d+\.\d+\.\d+) +\d+ +\d+ +\d+ +\S+", re.MULTILINE)


class FrrDaemon(Daemon):
    def __init__(self, directory: Path, vtysh: str) -> None:
        self._directory, self._vtysh = directory, vtysh
        self._controls: dict[str, Control] = {}
        self._parse = lru_cache(len(_PROCESSES))(parse_config)
        self._written: set[str] = set()
        self._settled: object = None

    def _ask(self, process: str, command: str) -> str:
        if process not in self._controls:
            path = self._directory / f"{process}.vty"
            self._controls[process] = Control(f"FRR's {process}", path, rb"\0\0\0.\Z", b"enable\0")
        return self._controls[process].ask(f"{command}\0".encode())[:-4]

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
        return any(control.has_changed() for control in self._controls.values())

    def close(self) -> None:
        for control in self._controls.values():
            control.close()

    def _text(self, protocol: Protocol, version: Version) -> str:
        process = _PROCESSES[protocol]
        if protocol is Protocol.RIP and version >= _WITH_MGMTD:
            self._ask(process, "show version")
            process = "mgmtd"
        return self._ask(process, "write terminal")

    def converge(self, wanted: Mapping[Link, Wanted], version: Version) -> dict[Link, str]:
        texts, faults = self._read(wanted, version)
        if not faults and self._settled == (texts, wanted):
            return {}
        script = self._script(wanted, texts, version, faults)
        if lines := [line for its in script.values() for line in its]:
            self._load(lines)
            # vtysh exits with 0 for much that it has not done.
            texts, faults = self._read(wanted, version)
            for link, left in self._script(wanted, texts, version, faults).items():
                if left:
                    faults[link] = "FRR did not take the keys. Its own log may say why."
        if not faults:
            self._delete_unused(wanted, texts)
            self._settled = texts, dict(wanted)
        return faults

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

    def _delete_unused(self, wanted: Mapping[Link, Wanted], texts: Mapping[Protocol, str]) -> None:
        """Delete a chain that was written here and has been left, unless something names it."""
        if not (left := self._written - set(changes.chain_names(wanted).values())):
            return
        words = set()
        for socket in self._directory.glob("*.vty"):
            with suppress(DaemonError):
                lines = self._ask(socket.stem, "write terminal").splitlines()
                words |= {word for line in lines if line.startswith(" ") for word in line.split()}
        if unused := left - words:
            self._load([f"no key chain {name}" for name in sorted(unused)])
        self._written -= left

    def _load(self, lines: list[str]) -> None:
        """On a command line secrets would show, and vtysh cannot read a pipe for each daemon."""
        try:
            descriptor = memory_file(b"keys")
        except OSError:
            raise DaemonError("There is no memory to hand keys to vtysh in.") from None
        command = [
            self._vtysh,
            "--vty_socket",
            str(self._directory),
            "-f",
            f"/proc/self/fd/{descriptor}",
        ]
        quiet = subprocess.DEVNULL  # It quotes each line that it refuses.
        try:
            os.write(descriptor, "\n".join([*lines, ""]).encode())
            subprocess.run(
                command,
                stdin=quiet,
                stdout=quiet,
                stderr=quiet,
                pass_fds=[descriptor],
                timeout=_VTYSH_SECONDS,
                env={**os.environ, "VTYSH_HISTFILE": os.devnull},
            )
        except subprocess.TimeoutExpired:
            raise DaemonError("vtysh does not finish: one of FRR's daemons may hang.") from None
        except OSError as error:
            raise DaemonError(f"{self._vtysh} cannot be run: {error.strerror}.") from None
        finally:
            os.close(descriptor)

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
