"""From a commit to FRR's and BIRD's first packet with the new key, and the agent at rest.

python -m benchmarks.daemons    (as root)

Two routers have parallel OSPFv2 links with a hello each second. A capture tells the times.
All links but the first stay in 2-Way, since FRR cannot flood over 256 adjacencies on one core.
"""

import signal
import statistics
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

from benchmarks.table import duration, heading, row
from harness.fleet import chain_with, key_entry
from harness.routers import BIRD3, FRR10, Network, await_sync, client, network
from harness.waiting import wait_until
from harness.witness import Witness
from keyturn_common.times import format_time

USES, ROUNDS, REST = 256, 5, 10
TRAFFIC = """
import socket, sys, time
out, end, count = socket.socket(type=socket.SOCK_DGRAM), time.monotonic() + float(sys.argv[2]), 0
while time.monotonic() < end:
    count += out.sendto(b"x", (sys.argv[1], 9))
print(count)
"""


class Parallel(Network):  # type: ignore[misc]
    def start(self) -> None:
        super().start()
        first, ptp, rest = (file := self.b.files / "bird.conf").read_text().partition("type ptp;")
        file.write_text(first + ptp + rest.replace(ptp, "type broadcast; priority 0;"))
        self.b.processes["bird"].send_signal(signal.SIGHUP)
        settings = " ip ospf priority 0\n ip ospf network broadcast\nexit\n"
        self.a.configure_frr(
            "".join(f"interface {port.device}\n{settings}" for port in self.a.ports[1:])
        )


def ticks(router: Any) -> int:
    """Return the hundredths of a second that the agent and its ended children have run."""
    fields = Path(f"/proc/{router.processes['agent'].pid}/stat").read_text().rpartition(")")[2]
    return sum(map(int, fields.split()[11:15]))


def first_packets(net: Any, router: Any) -> list[float]:
    """The link that is watched is the first."""
    own, delays = bytes(map(int, router.ports[0].address.split("."))), []
    first = 2 + ROUNDS * (router is net.b)
    never = dict.fromkeys(("start-date-time", "end-date-time"), "2000-01-01T00:00:00Z")
    with Witness(net, pings=False) as witness:
        for key in range(first, first + ROUNDS):
            for each in (net.a, net.b):
                entry = key_entry(key, f"secret-{key}", lifetime={"send-lifetime": never})
                client(each).change(chain_with("ospfv2", entry))
                await_sync(each)
            start = {"start-date-time": format_time(int(time.time()) - 5), "no-end-time": [None]}
            began = time.time()
            client(router).change(
                chain_with("ospfv2", {"key-id": str(key), "lifetime": {"send-lifetime": start}})
            )

            def seen(key: int = key) -> list[float]:
                return [it.time for it in witness.packets if (it.source, it.key_id) == (own, key)]

            wait_until(seen, "a packet with the new key")
            delays.append(seen()[0] - began)
    return delays


def at_rest(net: Any, uses: str) -> None:
    routers = net.a, net.b
    flood = [sys.executable, "-c", TRAFFIC, net.b.ports[0].address, str(REST)]
    for has_traffic in (False, True):
        before = list(map(ticks, routers))
        words = ["ip", "netns", "exec", net.a.namespace, *flood] if has_traffic else ["sleep", "10"]
        sent = int(subprocess.check_output(words) or 0)
        frr, bird = ((ticks(it) - was) / REST for it, was in zip(routers, before, strict=True))
        work = f"The same beside {sent // REST:,} data packets a second"
        figure = f"{frr:.1f}% of a core beside FRR, {bird:.1f}% beside BIRD"
        row(work if sent else f"The agent at rest, {uses}", figure, "2%", max(frr, bird) < 2)


def main() -> None:
    heading("FRR 10 and BIRD 3")
    for count in (1, USES):
        uses = f"{count} use{'s' * (count > 1)}"
        with network([FRR10, BIRD3], ["ospfv2"], Parallel, links=[("a", "b")] * count) as net:
            time.sleep(REST)
            at_rest(net, uses)
            for router in (net.a, net.b):
                delays = first_packets(net, router)
                figure = f"{duration(statistics.median(delays))}, at most {duration(max(delays))}"
                work = f"Commit to {router.kind.upper()}'s first packet, {uses}"
                row(work, figure, "1 s and a hello", max(delays) < 2)


if __name__ == "__main__":
    main()
