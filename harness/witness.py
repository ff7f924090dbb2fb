"""Judges a link by a capture, by pings and by the daemons' own logs, and never asks keyturn."""

import contextlib
import re
import signal
import subprocess
from dataclasses import dataclass

import dpkt

from harness.waiting import wait_until
from keyturn.lab.router_configs import router_id

_TROUBLE = re.compile(
    r"<AUTH>|changed state|AdjChg|[Aa]uth.*(fail|mismatch|error)|digest|Neighbor .* expired"
    r"|Removing neighbor|<BUG>|Assertion"
)
#: How BIRD logs a request of FRR's RIP, which is never signed.
_FRR_REQUEST = re.compile(r"<AUTH> rip.*method mismatch \(0\)")
_PORTS = {520: "rip", 3784: "bfd", 6696: "babel"}


@dataclass(frozen=True)
class Seen:
    time: float
    protocol: str
    source: bytes
    #: None if it is unsigned. Babel names no key, so there it is the number of signatures.
    key_id: int | None
    #: Of OSPF alone.
    is_hello: bool


def _key_id(protocol, body):
    length = int.from_bytes(body[2:4])
    if protocol == "ospfv2":
        return body[18] if body[15] == 2 and len(body) > length else None
    if protocol == "ospfv3":
        return int.from_bytes(body[length + 6 : length + 8]) if len(body) > length + 16 else None
    if protocol == "rip":
        return body[10] if body[4:8] == b"\xff\xff\0\3" else None
    if protocol == "bfd":
        return body[26] if body[1] & 4 else None
    return len(body[length + 4 :]) // 34 or None


def packets(file):
    with file.open("rb") as stream, contextlib.suppress(dpkt.NeedData):
        for time, frame in dpkt.pcap.Reader(stream):
            ip = dpkt.ethernet.Ethernet(frame).data
            if isinstance(ip.data, dpkt.udp.UDP):
                protocol, body = _PORTS[ip.data.dport], bytes(ip.data.data)
            else:
                protocol = f"ospfv{2 if len(ip.src) == 4 else 3}"
                body = frame[14 + (ip.hl * 4 if len(ip.src) == 4 else 40) :]
            is_frr_request = protocol == "rip" and body[0] == 1
            if not is_frr_request:
                yield Seen(time, protocol, ip.src, _key_id(protocol, body), body[1] == 1)


class Witness:
    """Watches the first link of a router. What it saw is there once the block has ended."""

    def __init__(self, network, pings=True):
        self._near, self._far = network.a, list(network.routers.values())[-1]
        self._file = self._near.files / "capture.pcap"
        self._routers = network.routers.values()
        self._pings = pings and not {"ospfv2", "rip"}.isdisjoint(network.protocols)
        self._prefix = ["ip", "netns", "exec", self._near.namespace]
        self.sent = self.lost = 0
        self._kept = None

    def _ping(self, *words):
        ends = ["-I", router_id(self._near.number), router_id(self._far.number)]
        return [*self._prefix, "ping", "-n", *words, *ends]

    def _logs(self):
        logs = (log for router in self._routers for log in router.files.glob("*.log"))
        return {log: log.read_text(errors="replace") for log in logs if log.stem != "agent"}

    def __enter__(self):
        self._processes = contextlib.ExitStack()
        if self._pings:
            once = self._ping("-c", "1", "-W", "1")
            wait_until(lambda: not subprocess.run(once, capture_output=True).returncode, "a route")
            self._pinging = self._start(self._ping("-i", "0.05"))
        wanted = " or ".join(["proto 89", *(f"udp dst port {port}" for port in _PORTS)])
        options = ["-i", "eth1", "-Z", "root", "--immediate-mode", "-U", "-w", self._file]
        self._capture = self._start([*self._prefix, "tcpdump", *options, wanted])
        assert "listening" in self._capture.stderr.readline()
        self._before = self._logs()
        return self

    def _start(self, command):
        output = self._near.files / f"{command[4]}.out"
        with output.open("w") as stream:
            process = subprocess.Popen(command, stdout=stream, stderr=subprocess.PIPE, text=True)
        self._processes.enter_context(process)
        self._processes.callback(process.send_signal, signal.SIGINT)
        return process

    def __exit__(self, *exception):
        self._processes.close()
        self._kept = self.packets
        if self._pings:
            text = (self._near.files / "ping.out").read_text()
            self.sent = int(re.search(r"(\d+) packets transmitted", text)[1])
            answered = set(map(int, re.findall(r"bytes from .* icmp_seq=(\d+)", text)))
            # The last may still have been on its way.
            self.lost = len(set(range(1, self.sent)) - answered)
        self.trouble = [
            f"{log.parent.name} {log.stem}: {line}"
            for log, text in self._logs().items()
            for line in text[len(self._before.get(log, "")) :].splitlines()
            if _TROUBLE.search(line) and not _FRR_REQUEST.search(line)
        ]

    @property
    def packets(self):
        return list(packets(self._file)) if self._kept is None else self._kept

    def keys(self, protocol):
        """For each sender, the ids that it signed with, in order and without repeats."""
        found = {}
        for each in self.packets:
            ids = found.setdefault(each.source, []) if each.protocol == protocol else None
            if ids is not None and ids[-1:] != [each.key_id]:
                ids.append(each.key_id)
        return list(found.values())

    def stale(self):
        """Return the OSPFv2 packets that name another key than their sender's next hello."""
        found, next_hello = [], {}
        for each in reversed([each for each in self.packets if each.protocol == "ospfv2"]):
            if each.is_hello:
                next_hello[each.source] = each.key_id
            elif next_hello.get(each.source, each.key_id) != each.key_id:
                found.append(each)
        return found

    def unsigned(self):
        return [each for each in self.packets if each.key_id is None]

    def assert_hitless(self):
        assert self.packets and (self.sent or not self._pings)
        assert (self.trouble, self.unsigned(), self.lost) == ([], [], 0)
