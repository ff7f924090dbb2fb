"""What an audit finds, on fabrics in memory."""

from dataclasses import replace

import pytest

from keyturn_datapath.keychain import NEVER, KeyChain, Lifetime
from keyturn_datapath.rift.config import KeySelection
from tests.support import fabric
from tests.support.fabric import EPOCH
from tests.support.simulation import Simulation, named

DAY = 86_400
EVERYONE = ("top", "middle", "leaf")


def key(key_id, secret=None, **settings):
    return fabric.key(key_id, secret or f"a secret that is long enough, {key_id}", **settings)


def findings(simulation, **options):
    simulation.sleep(4)
    found = simulation.audit(**options).findings
    assert all(finding.advice for finding in found)
    return found


def kinds(simulation):
    return [(each.kind, each.nodes, each.key_id) for each in findings(simulation)]


def give(simulation, name, *keys):
    simulation.force(name, chains={"rift": KeyChain.of("rift", keys)})


def handing_over(end, start, margin=600):
    """Key 1 is sent until `end`, and key 2 from `start`."""
    return [
        key(1, send=Lifetime(EPOCH - DAY, end), accept=Lifetime(EPOCH - 2 * DAY, start + margin)),
        key(2, send=Lifetime(start), accept=Lifetime(start - margin)),
    ]


@pytest.mark.parametrize("selections", [(), (named(1), named(1)), (named(1, 2), named(2))])
def test_a_sound_fleet_has_no_finding_before_or_after_a_rollover(selections):
    simulation = Simulation(handing_over(EPOCH + DAY, EPOCH + DAY), *selections)
    assert not findings(simulation)
    assert simulation.rollover().ok and not findings(simulation)


def test_a_staged_switch_is_no_finding_and_a_killed_run_is_one():
    simulation = Simulation([key(1)]).settle()
    simulation.rollover(at=EPOCH + DAY)
    assert not findings(simulation)
    simulation.rollover(abort=True)
    simulation.kill_after(2)
    assert [kind for kind, _, _ in kinds(simulation)] == ["unfinished-rollover"]


def test_a_gap_of_one_second_is_found_once_for_all_nodes():
    (gap,) = findings(Simulation(handing_over(EPOCH + 400 * DAY, EPOCH + 400 * DAY + 1)))
    assert (gap.kind, gap.nodes) == ("send-gap", EVERYONE)
    assert (gap.start, gap.end) == (EPOCH + 400 * DAY, EPOCH + 400 * DAY + 1)
    assert "from 2031-02-05T00:00:00Z until 2031-02-05T00:00:01Z (1 s)" in gap.text


@pytest.mark.parametrize(("days", "text"), [(-1, "expired at"), (29, "expires at"), (31, None)])
def test_a_last_key_is_reported_from_thirty_days_before_its_end(days, text):
    lifetime = Lifetime(EPOCH - 9 * DAY, EPOCH + days * DAY)
    found = findings(Simulation([key(1, send=lifetime, accept=lifetime.widened(60))]))
    assert [(each.kind, text in each.text) for each in found] == [("expiry", True)] * bool(text)


def test_a_key_that_a_neighbor_will_refuse_is_found_before_it_is_sent():
    simulation = Simulation(keys := handing_over(EPOCH + DAY, EPOCH + DAY))
    give(simulation, "leaf", keys[0], replace(keys[1], accept=Lifetime(EPOCH + DAY + 90)))
    refused, differs = findings(simulation)
    assert (refused.kind, refused.start, refused.end) == (
        "sent-not-accepted",
        EPOCH + DAY,
        EPOCH + DAY + 90,
    )
    assert "not accepted by leaf" in refused.text and "middle" in refused.nodes
    assert (differs.kind, differs.nodes) == ("chain-differs", ("leaf",))


@pytest.mark.parametrize("leaf", [named(2), named(2, 1)])
def test_a_named_key_that_the_neighbor_does_not_list_is_found(leaf):
    simulation = Simulation([key(1), key(2)], named(1), named(1))
    simulation.force("leaf", outer=leaf)
    found = findings(simulation)
    assert {each.kind for each in found} == {"sent-not-accepted"}
    assert any("middle" in each.nodes and "key 2 " in each.text for each in found)


def test_an_origin_key_that_one_node_does_not_list_is_found():
    simulation = Simulation([key(1), key(2)], named(1), named(1))
    simulation.force("leaf", origin=named(2, 1))
    (finding,) = findings(simulation)
    assert finding.nodes == ("leaf",)
    assert finding.text == "Key 2 is sent but not accepted by top, middle."


def test_the_same_id_with_another_secret_is_found():
    simulation = Simulation([key(1), key(2, send=NEVER)])
    give(simulation, "middle", key(1), key(2, "another secret, long enough", send=NEVER))
    assert kinds(simulation) == [("secret-mismatch", ("middle",), 2)]


@pytest.mark.parametrize(("margin", "skew", "count"), [(30, 29, 0), (30, 31, 2), (0, 0, 2)])
def test_overlap_is_judged_by_the_measured_skew(margin, skew, count):
    simulation = Simulation(handing_over(EPOCH + DAY, EPOCH + DAY, margin))
    simulation.fabric.step_wall_clock("leaf", skew)
    assert [kind for kind, _, _ in kinds(simulation)] == ["short-overlap"] * count


def test_a_key_in_use_for_over_180_days_is_old():
    simulation = Simulation([key(1, send=Lifetime(EPOCH - 181 * DAY))])
    assert kinds(simulation) == [("old-key", EVERYONE, 1)]
    assert not findings(simulation, max_age=182 * DAY)


def test_weak_algorithms_and_short_secrets_are_found_unless_the_key_is_spent():
    over = Lifetime(EPOCH - 9 * DAY, EPOCH - DAY)
    keys = [key(1, algorithm="md5"), key(2, "fifteen octets!", send=NEVER)]
    keys += [key(3, "short", algorithm="sha-1", send=over, accept=over)]
    assert kinds(Simulation(keys)) == [
        ("weak-algorithm", EVERYONE, 1),
        ("short-secret", EVERYONE, 2),
    ]


def test_links_and_ties_that_accept_unsigned_packets_are_found():
    links = {("leaf", "middle"): KeySelection(accept_keys=frozenset({0}))}
    found = findings(Simulation([key(1)], named(1), KeySelection(), links=links))
    assert [(each.kind, each.nodes, each.text) for each in found] == [
        ("unsigned-accepted", EVERYONE, "Unsigned TIEs are sent and accepted."),
        ("unsigned-accepted", ("middle",), "Unsigned packets on leaf are accepted."),
        ("unsigned-accepted", ("leaf",), "Unsigned packets on middle are accepted."),
    ]
