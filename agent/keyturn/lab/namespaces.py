"""A lab's network namespaces and the veth pairs between them. The host's network is untouched."""

import contextlib
import hashlib
import os
import re
import shutil
import subprocess
from collections import defaultdict
from collections.abc import Iterator, Sequence
from ipaddress import IPv4Network, ip_interface
from pathlib import Path

from keyturn.lab.errors import LabError
from keyturn.lab.janitor import janitor
from keyturn.lab.linux import NAMESPACES, inside
from keyturn.lab.topology import Interface, LabNode, Link, Topology
from keyturn.lab.transports import Transport, Transports, multicast
from keyturn_datapath.rift.config import LIE_GROUPS

#: Set aside for benchmarks (RFC 2544), so no fabric's own prefixes should lie in it.
_LINK_ADDRESSES = IPv4Network("198.18.0.0/15")
_SYSCTLS = {
    "ipv4/ip_forward": 1,
    "ipv4/fib_multipath_hash_policy": 1,
    "ipv4/conf/all/rp_filter": 0,
    "ipv4/conf/default/rp_filter": 0,
    "ipv6/conf/all/forwarding": 1,
    "ipv6/fib_multipath_hash_policy": 1,
    "ipv6/conf/all/accept_dad": 0,
    "ipv6/conf/default/accept_dad": 0,
}


class Namespaces:
    """One namespace for each node, passive ones too, and one for LANs and loose ends."""

    def __init__(self, topology: Topology, directory: Path) -> None:
        ip = shutil.which("ip", path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin", "/sbin"]))
        if ip is None:
            raise LabError("--netns needs the program ip. Install iproute2.")
        self._ip = ip
        self._topology = topology
        self._hub = "kt" + hashlib.sha256(bytes(directory)).hexdigest()[:6]
        self._commands: defaultdict[str, list[str]] = defaultdict(list)
        self._devices = {
            interface: _plain(interface.name, 15) or f"rift+{index}"
            for node in topology.nodes.values()
            for index, interface in enumerate(node.interfaces, 1)
        }
        #: The name of each node's namespace.
        self.names = {
            name: f"{self._hub}-{_plain(name, 200) or f'node+{index}'}"
            for index, name in enumerate(topology.nodes, 1)
        }

    def launcher(self, node: str) -> list[str]:
        """Return the words that run a command in a node's namespace."""
        return [self._ip, "netns", "exec", self.names[node]]

    def transports(self) -> Transports:
        """Use the RFC's groups and ports, but the file's where another program may listen."""
        transports: Transports = {}
        for link in self._topology.links:
            for end in link:
                device = None if self._devices[end] == end.name else self._devices[end]
                groups = tuple(
                    str(g)
                    for g in LIE_GROUPS
                    if len(end.families) == 1 and g.version in end.families
                )
                transports[end] = (
                    multicast(end, link, device)
                    if self._topology.leaves_the_lab(link)
                    else Transport(device, groups, groups)
                )
        return transports

    @contextlib.contextmanager
    def built(self, lock: int) -> Iterator[None]:
        """Build the network. `lock` is held until it is gone, so the next run cannot meet it."""
        names = list(self.names.values())
        if any(len(link) != 2 for link in self._topology.links):
            names.append(self._hub)
        with janitor(self._ip, names, held=[lock]):
            self._create(names)
            self._connect()
            yield

    def _create(self, names: Sequence[str]) -> None:
        stale = [f"netns delete {name}" for name in names if (NAMESPACES / name).exists()]
        self._run([], stale + [f"netns add {name}" for name in names])
        for name in self.names.values():
            with inside(name):
                for setting, value in _SYSCTLS.items():
                    # A kernel without IPv6 lacks some.
                    with contextlib.suppress(FileNotFoundError):
                        Path("/proc/sys/net", setting).write_text(str(value))

    def _connect(self) -> None:
        veths = [line for pair in enumerate(self._topology.links) for line in self._lay(*pair)]
        self._number_links()
        for node in self._topology.nodes.values():
            self._commands[self.names[node.name]] += ["link set dev lo up", *_own_addresses(node)]
        self._run([], veths)
        for name, commands in self._commands.items():
            self._run(["-netns", name], commands)

    def _lay(self, number: int, link: Link) -> list[str]:
        def place(end: Interface) -> str:
            return f"name {self._devices[end]} netns {self.names[end.node]}"

        if len(link) == 2:
            return [f"link add {place(link[0])} type veth peer {place(link[1])}"]
        ports = {f"lan{number}p{index}": end for index, end in enumerate(link)}
        self._commands[self._hub] += [
            f"link add name lan{number} up type bridge mcast_snooping 0",
            *(f"link set dev {port} master lan{number} up" for port in ports),
        ]
        return [
            f"link add {place(end)} type veth peer name {port} netns {self._hub}"
            for port, end in ports.items()
        ]

    def _number_links(self) -> None:
        offset = 0
        for link in self._topology.links:
            bits = max(2, (len(link) + 1).bit_length())
            offset += -offset % (1 << bits)
            if offset + (1 << bits) > _LINK_ADDRESSES.num_addresses:
                raise LabError(f"The topology has more links than {_LINK_ADDRESSES} can number.")
            for host, end in enumerate(link, offset + 1):
                # With link scope, traffic takes its source from the node's own prefixes, which
                # the fabric can route back to.
                self._commands[self.names[end.node]] += [
                    f"address add {_LINK_ADDRESSES[host]}/{32 - bits} "
                    f"dev {self._devices[end]} scope link",
                    f"link set dev {self._devices[end]} up",
                ]
            offset += 1 << bits

    def _run(self, options: Sequence[str], commands: Sequence[str]) -> None:
        result = subprocess.run(
            [self._ip, *options, "-batch", "-"],
            input="".join(f"{command}\n" for command in commands),
            capture_output=True,
            text=True,
            process_group=0,
        )
        if result.returncode:
            cause = result.stderr.strip().partition("\n")[0]
            hint = " --netns needs root; without it, links run on loopback." * bool(os.geteuid())
            raise LabError(f"Cannot build the lab's network: {cause.rstrip('.')}.{hint}")


def _plain(name: str, limit: int) -> str | None:
    """Return a name that the kernel and ip take as it is, or None."""
    plain = re.fullmatch(r"\w[\w.-]*", name, re.ASCII) and len(name) <= limit
    return name if plain and name not in ("lo", "all", "default") else None


def _own_addresses(node: LabNode) -> list[str]:
    """Give the node the first host address of each of its prefixes."""
    hosts = {
        prefix[prefix.num_addresses > 2]: None
        for prefix in node.prefixes
        if prefix.prefixlen and (prefix.version == 4 or Path("/proc/sys/net/ipv6").exists())
    }
    usable = (h for h in hosts if not (h.is_multicast or h.is_loopback or h.is_unspecified))
    return [f"address add {ip_interface(host)} dev lo" for host in usable]
