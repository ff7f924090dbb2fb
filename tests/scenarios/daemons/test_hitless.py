"""Rollovers between real daemons, judged by their logs, a capture and pings."""

import os
import re
import signal
import subprocess
from pathlib import Path

import pytest

from harness.debian13 import debian13
from harness.paths import KEYTURN, LONG
from harness.routers import BIRD2, BIRD3, FRR8, FRR10, Network, key_ids, network
from harness.waiting import wait_until
from harness.witness import Witness
from keyturn.rollover import Outcome

pytestmark = pytest.mark.timeout(1800 if LONG else 240)

COMMON = ["ospfv2", "ospfv3", "rip"]
PAIRS = {
    (FRR10, BIRD3): COMMON,
    (FRR10, FRR10): COMMON,
    (BIRD2, BIRD3): [*COMMON, "babel", "bfd"],
    (FRR8, BIRD2): ["rip"],
    **({(FRR8, FRR8): ["rip"], (FRR10, BIRD2): COMMON, (BIRD3, BIRD3): ["bfd"]} if LONG else {}),
}
FAULTY_PAIRS = PAIRS if LONG else {(FRR10, BIRD3): ["ospfv2"]}
ROUNDS = 10 if LONG else 1
PHASES = ["check", "stage", "verify-staged", "switch", "verify-switched", "retire"]


def each_of(pairs):
    return pytest.mark.parametrize(("pair", "protocols"), pairs.items(), ids="-".join)


def roll_and_judge(net):
    with Witness(net) as witness:
        for protocol in net.protocols * ROUNDS:
            net.roll(protocol)
    witness.assert_hitless()
    for protocol in net.protocols:
        assert key_ids(net.a, protocol) == key_ids(net.b, protocol) == [ROUNDS + 1]
        if protocol != "babel":
            ends = [ids[-ROUNDS:] for ids in witness.keys(protocol)]
            assert ends == [list(range(2, ROUNDS + 2))] * 2


@each_of(PAIRS)
def test_rollovers_go_unnoticed(pair, protocols):
    with network(pair, protocols) as net:
        roll_and_judge(net)


class Skewed(Network):
    def start(self):
        library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)
        if library is None:
            pytest.skip("needs libfaketime")
        self.b.environment = {
            "LD_PRELOAD": str(library),
            "FAKETIME": "+30",
            "FAKETIME_DONT_FAKE_MONOTONIC": "1",
            "FAKETIME_FORCE_MONOTONIC_FIX": "0",
        }
        # Debian 12's libfaketime makes Python's sleep fail, so the agent gets Debian 13's.
        newer = next(debian13().glob("usr/lib/*/faketime/libfaketimeMT.so.1"))
        loader = [next(newer.parents[1].glob("ld-linux*")), "--library-path", newer.parents[1]]
        self.b.wrapper = ["env", "-u", "LD_PRELOAD", *loader, "--preload", newer]
        super().start()


@each_of(FAULTY_PAIRS)
def test_clocks_may_be_half_a_minute_apart(pair, protocols):
    with network(pair, protocols, Skewed) as net:
        refusal = net.keyturn("rollover", "--chain", protocols[0], "--overlap", "20", "--yes")
        assert "b: its clock is 30 s ahead" in refusal.errors
        roll_and_judge(net)


def kill_the_tool(net, chain, phase):
    words = ["rollover", "--inventory", net.inventory, "--chain", chain, "--yes"]
    with subprocess.Popen([KEYTURN, *words], stdout=subprocess.PIPE, process_group=0) as tool:
        assert any(line.split()[0] == phase.encode() for line in tool.stdout)
        os.killpg(tool.pid, signal.SIGKILL)


def roll_with(net, chain, phase, fault):
    """Roll, and let something happen when a phase first shows progress."""
    waiting = [fault]

    def watcher(progress):
        if progress.phase == phase and waiting:
            waiting.pop()()

    with net.fleet() as fleet:
        report = fleet.rollover(chain, watcher=watcher, timeout=10 if chain == "rip" else 3)
    assert not waiting, report.errors
    return report


def finish(net, chain):
    before = max(key_ids(net.a, chain))
    net.roll(chain, "--lock-wait", "30s")
    (only,) = key_ids(net.a, chain)
    assert key_ids(net.b, chain) == [only] and only >= before


@each_of(FAULTY_PAIRS)
def test_the_tool_or_an_agent_may_be_killed_in_each_phase(pair, protocols):
    with network(pair, protocols) as net, Witness(net) as witness:
        for chain in protocols:
            for number, phase in enumerate(PHASES):
                kill_the_tool(net, chain, phase)
                finish(net, chain)
                for victim in (net.a, net.b) if LONG else [(net.a, net.b)[number % 2]]:
                    report = roll_with(net, chain, phase, lambda it=victim: it.stop("agent"))
                    assert report.outcome is not Outcome.DONE
                    victim.start_agent()
                    finish(net, chain)
    witness.assert_hitless()


@each_of(FAULTY_PAIRS)
def test_a_daemon_may_restart_in_each_phase(pair, protocols):
    with network(pair, protocols) as net, Witness(net, pings=False) as witness:
        for chain in protocols:
            for number, phase in enumerate(PHASES if LONG else ["stage", "switch"]):
                victim = (net.a, net.b)[number % 2]
                roll_with(net, chain, phase, lambda it=victim: net.restart_daemon(it))
                wait_until(net.is_up, "the neighbors to come back", 90)
                finish(net, chain)
    # A daemon that starts again counts its packets anew, which its neighbor may take for replays.
    refused = [line for line in witness.trouble if "uth" in line and "sequence" not in line]
    # What FRR made before a switch and sends after it, or sends again, names the old key.
    queued = [line for line in refused if re.search("ospf.*(wrong auth|no suitable pass)", line)]
    assert len(queued) <= len(witness.stale()) * (FRR10 in pair)
    assert (refused, witness.unsigned()) == (queued, [])
