"""The tool is killed, and a node restarts, in every phase of a rollover on real nodes."""

import subprocess

import pytest

from benchmarks.lab import topology
from harness.fleet import common_keys, harm, roll
from harness.lab import Lab, chain_topology
from harness.paths import KEYTURN, LONG
from keyturn.rollover import Fleet, Outcome, Phase

PHASES = [
    Phase.CHECK,
    Phase.STAGE,
    Phase.VERIFY_STAGED,
    Phase.SWITCH,
    Phase.VERIFY_SWITCHED,
    Phase.RETIRE,
]


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    shape = topology() if LONG else chain_topology(3)
    with Lab(shape, tmp_path_factory.mktemp("faults") / "lab") as lab:
        yield lab.wait_until_up()


def test_a_run_that_is_killed_in_any_phase_is_finished_by_the_next(lab, unharmed):
    command = [KEYTURN, "rollover", "-i", lab.inventory, "--chain", "rift", "--yes", "--workers=1"]
    for phase in PHASES:
        before = common_keys(lab.inventory)
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as tool:
            assert any(line.split()[0] == phase for line in tool.stdout)
            tool.kill()
        roll(lab.inventory, "--lock-wait=60")
        after = common_keys(lab.inventory)
        assert len(after) == 2 and after.keys().isdisjoint(before)


@pytest.mark.parametrize("phase", PHASES)
def test_a_node_that_restarts_in_any_phase_rejoins_and_the_next_run_finishes(lab, phase):
    victim = list(lab.nodes.values())[-1]
    before, killed = harm(lab.wait_until_up()), []
    links = victim.rift()["interface"]
    touching = {(victim.name, link["name"]) for link in links}
    touching |= {tuple(link["neighbor"]["name"].split(":")) for link in links}

    def kill_once(progress):
        if progress.phase is phase and not killed:
            killed.append(victim.pid)
            victim.kill()

    with Fleet.from_inventory(lab.inventory, workers=1) as fleet:
        first = fleet.rollover("rift", watcher=kill_once)
        assert first.outcome is (Outcome.REFUSED if phase is Phase.CHECK else Outcome.STOPPED)
        assert first.errors[0].startswith(f"{victim.name}: ")
        victim.restart()
        second = fleet.rollover("rift")
    assert second.outcome is Outcome.DONE, second.errors
    assert {key.id for key in second.keys} <= common_keys(lab.inventory).keys()
    after = harm(lab.wait_until_up())
    far = [link for link in before if isinstance(link, tuple) and link not in touching]
    assert far
    assert [after[link] for link in far] == [before[link] for link in far]
