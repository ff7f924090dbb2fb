"""What a node costs `keyturn rollover`, beside a bare client, the last release and a playbook.

python -m benchmarks.scale [--nodes N N] [--no-playbook]

The agents are real, behind real SSH, 100 to a process. Each has an outer key, named by id, and no
link. A cost for each node is the slope between the two sizes, so starting up does not count.
Rivals take turns, after a first login has had each agent check its password, and medians count.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.table import duration, heading, rounded, row
from harness.fleet import common_keys, write_inventory
from harness.paths import BIN, ROOT
from harness.released import RELEASE, install_release
from keyturn.rollover import read_inventory
from keyturn.tools.client import Client

PASSWORD = "a-benchmark-password"
ROUNDS = 3
REPORT = """
import atexit, threading, time
threads = 0
def count():
    global threads
    while True:
        threads = max(threads, threading.active_count() - 1)
        time.sleep(0.2)
threading.Thread(target=count, daemon=True).start()
peak = lambda: open("/proc/self/status").read().partition("VmHWM:")[2].split()[0]
atexit.register(lambda: print(time.process_time(), peak(), threads))
"""
TOOL = REPORT + "from keyturn.cli.main import main; main()"
BARE = """
import asyncio, asyncssh, sys
BASE = 'xmlns="urn:ietf:params:xml:ns:netconf:base:1.0"'
async def one(port, turns):
    async with turns:
        ssh = await asyncssh.connect("127.0.0.1", port, username="admin", password=sys.argv[1],
            known_hosts=None, client_keys=None, agent_path=None, config=None)
        out, read, _ = await ssh.open_session(subsystem="netconf")
        out.write(f"<hello {BASE}><capabilities><capability>urn:ietf:params:netconf:base:1.0"
            "</capability></capabilities></hello>]]>]]>")
        await read.readuntil("]]>]]>")
        for _ in range(int(sys.argv[2])):
            out.write(f'<rpc {BASE} message-id="1"><discard-changes/></rpc>]]>]]>')
            assert "<ok/>" in await read.readuntil("]]>]]>")
    return ssh
async def main():
    turns = asyncio.Semaphore(32)
    await asyncio.gather(*(one(int(port), turns) for port in sys.argv[3:]))
asyncio.run(main())
"""


@dataclass(frozen=True)
class Agent:
    directory: Path
    port: int
    far_port: int

    def requests(self) -> int:
        path = "ietf-netconf-monitoring:netconf-state/statistics/in-rpcs"
        (count,) = Client.local(self.directory).get(path).values()
        return int(count)


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu: float
    kilobytes: float
    threads: int


def median(costs: Sequence[Cost]) -> Cost:
    return sorted(costs, key=lambda cost: cost.cpu)[len(costs) // 2]


@contextmanager
def agents(home: Path, count: int) -> Iterator[list[Agent]]:
    found = []
    with ExitStack() as stack:
        started = {}
        for first in range(0, count, 100):
            size = min(100, count - first)
            words = ["-m", "benchmarks.agents", f"{home}/{first}", str(first), str(size)]
            process = subprocess.Popen(
                [sys.executable, *words],
                stdout=subprocess.PIPE,
                env=os.environ | {"KEYTURN_PASSWORD": PASSWORD},
            )
            started[stack.enter_context(process)] = size
            stack.callback(process.kill)
        for process, size in started.items():
            assert process.stdout
            for directory, *ports in (process.stdout.readline().split() for _ in range(size)):
                found.append(Agent(Path(os.fsdecode(directory)), *map(int, ports)))
        yield found


def inventory(home: Path, chosen: Sequence[Agent], is_far: bool = False) -> Path:
    hosts = {
        f"node{number}": {
            "ansible_host": "127.0.0.1",
            "ansible_port": each.far_port if is_far else each.port,
            "ansible_user": "admin",
            "ansible_password": PASSWORD,
            "ansible_connection": "ansible.netcommon.netconf",
            "ssh_host_key": (each.directory / "ssh_host_key.pub").read_text(),
        }
        for number, each in enumerate(chosen)
    }
    return Path(write_inventory(home / "inventory.yaml", hosts))


def run(program: str, *words: object, environment: Mapping[str, str] | None = None) -> Cost:
    command, start = [sys.executable, "-P", "-c", program, *map(str, words)], time.monotonic()
    ended = subprocess.run(command, capture_output=True, env={**os.environ, **(environment or {})})
    assert ended.returncode == 0, ended.stderr
    cpu, kibibytes, threads = map(float, ended.stdout.split()[-3:])
    return Cost(time.monotonic() - start, cpu, kibibytes * 1.024, int(threads))


def roll(file: Path, environment: Mapping[str, str] | None = None) -> Cost:
    return run(TOOL, "rollover", "-i", file, "--chain", "rift", "--yes", environment=environment)


def playbook(home: Path, file: Path) -> float:
    (old,) = common_keys(file)
    words: list[Any] = ["-i", file, "-f", "32", "-e", f"old_key={old}", "-e", f"new_key={old + 1}"]
    variables = {"RIFT_SECRET": PASSWORD, "HOME": str(home), "ANSIBLE_HOST_KEY_CHECKING": "false"}
    variables |= {f"ANSIBLE_PERSISTENT_{each}_TIMEOUT": "900" for each in ("CONNECT", "COMMAND")}
    variables |= {"ANSIBLE_PERSISTENT_CONNECT_RETRY_TIMEOUT": "900", "LANG": "C.UTF-8"}
    start = time.monotonic()
    ended = subprocess.run(
        [BIN / "ansible-playbook", *words, ROOT / "examples/rollover/playbook.yaml"],
        env={**variables, "PATH": f"{BIN}:{os.environ['PATH']}"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
    )
    assert ended.returncode == 0 and [*common_keys(file)] == [old + 1], ended.stdout[-2000:]
    return time.monotonic() - start


def reading(home: Path) -> None:
    seconds = {}
    for count in (10, 1000, 10_000):
        (file := home / "hosts").write_text(f"node[1:{count}] ansible_user=admin\n")
        start = time.monotonic()
        assert len(read_inventory(file)) == count
        seconds[count] = time.monotonic() - start
    row("Reading an inventory of 10 hosts", duration(seconds[10]), "under 1 s", seconds[10] < 1)
    ratio = seconds[10_000] / seconds[1000]
    figure = f"{duration(seconds[10_000])}: {rounded(ratio)} times 1,000"
    row("The same of 10,000", figure, "12 times at most", ratio <= 12)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, nargs=2, default=(100, 1000))
    parser.add_argument("--no-playbook", action="store_true", help="it takes minutes")
    options = parser.parse_args()
    few, many = options.nodes
    heading("`keyturn rollover` on many agents")
    with tempfile.TemporaryDirectory() as name, agents(home := Path(name), many) as running:
        reading(home)
        released = install_release(home / "released")
        now, bare, then = {}, {}, {}
        for count in (many, few):
            file = inventory(home, chosen := running[:count])
            ports, before = [each.port for each in chosen], chosen[0].requests()
            roll(file)
            requests = chosen[0].requests() - before
            turns = [
                (roll(file), run(REPORT + BARE, PASSWORD, requests, *ports), roll(file, released))
                for _ in range(ROUNDS)
            ]
            now[count], bare[count], then[count] = map(median, zip(*turns, strict=True))
            far = roll(inventory(home, chosen, is_far=True))
            near, slow = duration(now[count].seconds), duration(far.seconds)
            figure = f"{near}, and {slow} with 50 ms of round trip"
            row(f"{count:,} nodes, {requests} requests each", figure)

        def slope(costs: Mapping[int, Cost], what: str) -> float:
            return float((getattr(costs[many], what) - getattr(costs[few], what)) / (many - few))

        cpu, floor, old = (slope(each, "cpu") for each in (now, bare, then))
        figure = f"{duration(cpu)}: {rounded(cpu / floor)} times a bare asyncssh client"
        row("CPU for each node", figure, "3 times", cpu <= 3 * floor)
        figure = f"{rounded(cpu / old)} of its {duration(old)}"
        row(f"The same, against {RELEASE}", figure, "a third", cpu <= old / 3)
        memory = slope(now, "kilobytes")
        row("Memory for each node", f"{rounded(memory)} kB", "under 100 kB", memory < 100)
        threads = now[few].threads, now[many].threads
        row("Threads", "{} and {}".format(*threads), "no more", threads[1] <= threads[0])
        if not options.no_playbook:
            ratio = (seconds := playbook(home, inventory(home, running[:few]))) / now[few].seconds
            figure = f"{duration(seconds)}: {rounded(ratio)} times as long"
            row(f"The example playbook on {few} nodes", figure, "5 times", ratio >= 5)


if __name__ == "__main__":
    main()
