"""Nodes that are new, replaced or skipped catch up with the fleet, on fabrics in memory."""

import pytest

from keyturn.rollover import Outcome, Secret
from keyturn_datapath.keychain import KeyChain
from keyturn_datapath.rift.config import KeySelection
from tests.support.fabric import key
from tests.support.simulation import CLOS, Killed, Simulation, named, refused_pairs

OWN_KEYS = {("leaf1", "spine1"): KeySelection(active_key=2), ("leaf2", "spine2"): named(3)}
FABRICS = {
    "named": lambda: Simulation([key(255), key(300)], named(255), named(300), CLOS),
    "lifetimes": lambda: Simulation([key(1)], shape=CLOS),
    "per-link": lambda: Simulation(
        [key(1), key(2), key(3), key(4)], named(1, 2), named(4), CLOS, links=OWN_KEYS
    ),
    "unsigned": lambda: Simulation([], shape=CLOS),
}
fabrics = pytest.mark.parametrize("make", FABRICS.values(), ids=FABRICS)
UNIFORM = ("named", "lifetimes", "unsigned")
uniform_fabrics = pytest.mark.parametrize("make", [FABRICS[n] for n in UNIFORM], ids=UNIFORM)


def roll_without(simulation, *names, times=1, **request):
    for name in names:
        simulation.fabric.stop(name)
    for _ in range(times):
        report = simulation.rollover(skip=names, **request)
        assert report.ok, report.errors
    for name in names:
        simulation.fabric.start(name)
    simulation.sleep(2)
    return report


def assert_whole(simulation):
    assert not list(refused_pairs(simulation.fabric))
    assert simulation.settle().fabric.all_three_way()
    first, *others = map(simulation.keys, simulation.fabric.members)
    assert all(keys == first for keys in others) and not simulation.marked()


@fabrics
@pytest.mark.parametrize("missed", [1, 3])
def test_a_skipped_node_rejoins_and_rolls_with_the_others(make, missed):
    simulation = make().settle()
    assert "leaf1: skipped" in roll_without(simulation, "leaf1", times=missed).notes[-1]
    assert "leaf1: it" in simulation.rollover().errors[0]
    report = simulation.sync("leaf1")
    assert report.ok and {change.node for change in report.applied} == {"leaf1"}, report.errors
    assert_whole(simulation)
    configs = [simulation.fabric.config(name) for name in ("leaf1", "leaf2")]
    assert len({(config.outer, config.origin) for config in configs}) == 1
    assert not simulation.sync("leaf1").applied
    assert simulation.rollover().ok


def test_a_link_that_wants_a_key_of_its_own_is_named_when_a_bare_node_cannot_bring_it_up():
    simulation = FABRICS["per-link"]().settle()
    simulation.wipe("spine1")
    report = simulation.sync("spine1")
    (error,) = report.errors
    assert report.outcome is Outcome.STOPPED and "leaf1 is not back" in error
    assert "accept key id 1" in error and not simulation.sync("spine1").ok
    assert simulation.fabric.interface("spine1", "leaf2").state.value == "three-way"


@uniform_fabrics
def test_a_replaced_node_with_no_keys_gets_the_chain_and_selections(make):
    simulation = make().settle()
    simulation.rollover()
    simulation.wipe("spine1")
    assert simulation.sync("spine1").ok
    assert_whole(simulation)
    assert 0 not in simulation.fabric.config("spine1").outer.accept_keys


@fabrics
def test_neighbors_that_are_behind_together_keep_their_adjacency(make):
    simulation = make().settle()
    roll_without(simulation, "spine1", "leaf1")
    assert simulation.fabric.interface("leaf1", "spine1").state.value == "three-way"
    alone = simulation.sync("leaf1", source="spine2")
    assert alone.outcome is Outcome.REFUSED and "Sync both in one run" in alone.errors[0]
    report = simulation.sync("spine1", "leaf1")
    assert report.ok, report.errors
    assert_whole(simulation)
    assert simulation.fabric.interface("leaf1", "spine1").flaps == 0


@fabrics
@pytest.mark.parametrize("commits", [1, 2])
def test_a_killed_sync_is_finished_by_the_next(make, commits):
    simulation = make().settle()
    roll_without(simulation, "leaf1")
    last = simulation.commits + commits

    def kill(_):
        if simulation.commits == last:
            raise Killed

    simulation.after_commit = kill
    with pytest.raises(Killed):
        simulation.sync("leaf1")
    assert simulation.sync("leaf1").ok
    assert_whole(simulation)


@fabrics
@pytest.mark.parametrize("commits", [1, 4, 6, 8, 10])
def test_a_node_that_died_in_a_rollover_rejoins_after_it_was_finished_without_it(make, commits):
    simulation = make().settle()
    simulation.kill_after(commits)
    roll_without(simulation, "leaf1")
    assert simulation.sync("leaf1").ok
    assert_whole(simulation)


@uniform_fabrics
@pytest.mark.parametrize("commits", [2, 4, 6, 8, 10])
def test_a_node_can_be_replaced_in_the_middle_of_a_rollover(make, commits):
    simulation = make().settle()
    simulation.rollover()
    simulation.kill_after(commits)
    simulation.wipe("spine1")
    report = simulation.sync("spine1")
    assert report.ok, report.errors
    assert not list(refused_pairs(simulation.fabric))
    report = simulation.settle().rollover()
    assert report.ok, report.errors
    assert_whole(simulation)


def test_secrets_that_cannot_be_read_come_from_a_file_in_any_order():
    simulation = FABRICS["named"]().settle()
    secrets = (Secret(b"for the links"), Secret(b"for the TIEs"))
    roll_without(simulation, "leaf1", secrets=secrets)
    assert "give --secret-file" in simulation.sync("leaf1", readable=False).errors[0]
    wrong = simulation.sync("leaf1", readable=False, secrets=(secrets[0], Secret(b"wrong")))
    assert wrong.outcome is Outcome.REFUSED and "secret of key 301" in wrong.errors[0]
    assert simulation.sync("leaf1", readable=False, secrets=secrets[::-1]).ok
    assert_whole(simulation)


def test_peers_that_disagree_need_a_majority_or_a_named_source():
    simulation = Simulation([key(1), key(5)], named(1), named(1)).settle()
    simulation.force("top", chains={"rift": KeyChain.of("rift", [key(1), key(5, "another")])})
    assert "top / middle" in simulation.sync("leaf").errors[0]
    assert (
        "middle: key chain 'rift' differs there too"
        in simulation.sync("leaf", source="top").notes[0]
    )
    assert simulation.keys("leaf") == simulation.keys("top")
