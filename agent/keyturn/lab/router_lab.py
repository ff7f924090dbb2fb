"""A lab of FRR and BIRD routers, from a file with `routers`, `links` and `protocols`."""

import os
import secrets
import signal
import subprocess
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

import yaml

from keyturn.lab.directory import INVENTORY, LabDirectory, check_node_names
from keyturn.lab.errors import LabError
from keyturn.lab.janitor import janitor
from keyturn.lab.router_configs import Port, router_id
from keyturn.lab.routers import Router, wait_for
from keyturn.platforms.daemons import BIRD, FRR, PROTOCOLS, Protocol
from keyturn_common.files import MIB, UnreadableFile, decode_stream, read_bytes
from keyturn_common.yaml_document import Document

_MOST_ROUTERS = 250


@dataclass(frozen=True)
class RouterTopology:
    kinds: Mapping[str, str]
    links: Sequence[tuple[str, str]]
    protocols: Sequence[Protocol]


def has_routers(file: Path) -> bool:
    with suppress(UnreadableFile):
        return file.is_file() and "\nrouters:" in "".join(
            ["\n", *decode_stream([read_bytes(file, MIB)])]
        )
    return False


def read_routers(file: Path) -> RouterTopology:
    top = Document(file, LabError).root().settings(("routers", "links", "protocols"), {})
    kinds: dict[str, str] = {}
    for entry in top["routers"].items():
        router = entry.settings(("name", "daemon"), {})
        if (name := router["name"].text()) in kinds or len(kinds) == _MOST_ROUTERS:
            raise entry.mistake(
                f"there may be {_MOST_ROUTERS} routers, each with a name of its own"
            )
        kinds[name] = router["daemon"].choice({FRR: FRR, BIRD: BIRD})
    check_node_names(kinds)
    links: list[tuple[str, str]] = []
    for entry in top["links"].items():
        ends = [end.choice({name: name for name in kinds}) for end in entry.items()]
        if len(set(ends)) != 2 or len(ends) != 2 or len(links) == _MOST_ROUTERS:
            raise entry.mistake(f"there may be {_MOST_ROUTERS} links, each between two routers")
        links.append((ends[0], ends[1]))
    common = {p.value: p for p in Protocol if all(p in PROTOCOLS[kind] for kind in kinds.values())}
    return RouterTopology(kinds, links, [each.choice(common) for each in top["protocols"].items()])


def _ip(*words: object) -> None:
    ended = subprocess.run(["ip", *map(str, words)], capture_output=True, text=True)
    if ended.returncode:
        raise LabError(f"ip {' '.join(map(str, words))}: {ended.stderr.strip()}")


class RouterLab:
    """A context manager. Each protocol has a key chain of its name, with one key."""

    def __init__(
        self, topology: RouterTopology, directory: Path, roots: Mapping[str, Path]
    ) -> None:
        if os.geteuid() != 0:
            raise LabError("FRR and BIRD need network namespaces, and those need root.")
        self._topology, self._undo = topology, ExitStack()
        self._directory = self._undo.enter_context(closing(LabDirectory(directory)))
        self.inventory = self._directory.path / INVENTORY
        self.routers = {
            name: Router(name, kind, number, self._directory.path, roots.get(name))
            for number, (name, kind) in enumerate(topology.kinds.items(), 1)
        }
        self._secrets = {protocol: secrets.token_hex(8) for protocol in topology.protocols}

    def __enter__(self) -> Self:
        try:
            self.wire()
            self.start()
        except BaseException:
            self._undo.close()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        self._undo.close()

    def wire(self) -> None:
        namespaces = [router.namespace for router in self.routers.values()]
        directories = [each for router in self.routers.values() for each in router.frr_directories]
        tell = self._undo.enter_context(janitor("ip", namespaces, directories))
        for router in self.routers.values():
            router.protocols, router.on_start = self._topology.protocols, tell
            _ip("netns", "add", router.namespace)
            self._undo.callback(router.close)
            settings = "echo 1 >ipv4/ip_forward; echo 0 >ipv6/conf/default/accept_dad"
            # FRR joins every link's groups on one socket, where Linux allows 20.
            settings += f"; echo {20 + 2 * len(self._topology.links)} >ipv4/igmp_max_memberships"
            _ip("netns", "exec", router.namespace, "sh", "-c", f"cd /proc/sys/net; {settings}")
            _ip("-n", router.namespace, "link", "set", "lo", "up")
            _ip("-n", router.namespace, "address", "add", router_id(router.number), "dev", "lo")
        for number, names in enumerate(self._topology.links):
            left, right = (self.routers[name] for name in names)
            devices = [f"eth{len(each.ports) + 1}" for each in (left, right)]
            far = ["peer", "name", devices[1], "netns", right.namespace]
            _ip("-n", left.namespace, "link", "add", devices[0], "type", "veth", *far)
            for host, (router, other) in enumerate(((left, right), (right, left))):
                own, facing = (
                    f"10.{number // 256}.{number % 256}.{n}" for n in (1 + host, 2 - host)
                )
                router.ports.append(Port(devices[host], own, facing, other.number))
                _ip("-n", router.namespace, "address", "add", f"{own}/30", "dev", devices[host])
                _ip("-n", router.namespace, "link", "set", devices[host], "up")

    def start(self) -> None:
        """A daemon speaks only once it has its keys."""
        for router in self.routers.values():
            router.start_agent(self.configuration(router))
        for router in self.routers.values():
            files = (f"{p}-{port.link(p)}.conf" for p in router.protocols for port in router.ports)
            for name in files if router.kind == BIRD else ():
                wait_for((router.files / name).exists, f"the keys of {router.name}")
            router.start_daemon()
        for router in self.routers.values():
            wait_for(
                partial(_is_in_sync, router), f"{router.name} to take its keys; see {router.files}"
            )
            router.start_routing()
        self.write_inventory()

    def write_inventory(self) -> None:
        hosts = {name: router.variables() for name, router in self.routers.items()}
        self._directory.write(INVENTORY, yaml.safe_dump({"all": {"hosts": hosts}}, sort_keys=False))

    def _algorithm(self, protocol: Protocol) -> str:
        if protocol is Protocol.BFD:
            return "sha-1"
        has_old_frr = any(each.is_old_frr for each in self.routers.values())
        only_md5 = (Protocol.BGP, Protocol.RIP, *([Protocol.OSPFV2] if has_old_frr else []))
        return "md5" if protocol in only_md5 else "hmac-sha-256"

    def configuration(self, router: Router) -> dict[str, Any]:
        chains = [
            {
                "name": protocol,
                "key": [
                    {
                        "key-id": "1",
                        "crypto-algorithm": self._algorithm(protocol),
                        "key-string": {"keystring": secret},
                    }
                ],
            }
            for protocol, secret in self._secrets.items()
        ]
        uses = [
            {"protocol": protocol, "link": port.link(protocol), "key-chain": protocol}
            for protocol in router.protocols
            for port in router.ports
        ]
        return {
            "ietf-key-chain:key-chains": {"key-chain": chains},
            "keyturn-daemons:daemons": {"daemon": [{"name": router.kind, "use": uses}]},
        }

    def is_up(self) -> bool:
        states = [router.state() for router in self.routers.values()]
        return all(states) and not any(
            "down-reason" in use for s in states for use in s.get("use", ())
        )


def _is_in_sync(router: Router) -> bool:
    return bool(router.state().get("in-sync"))


def run_routers(file: Path, directory: Path, root: Path | None, say: Callable[[str], None]) -> None:
    topology = read_routers(file)
    roots = dict.fromkeys(topology.kinds, root.absolute()) if root else {}
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), RouterLab(topology, directory, roots) as lab:
        wait_for(lab.is_up, "the neighbors to come up")
        for router in lab.routers.values():
            daemon = f"{router.kind} {router.state()['version']}"
            say(f"{router.name}: {daemon}, in the namespace {router.namespace}")
        say(f"keyturn lab ready inventory={lab.inventory}")
        signal.pause()
