"""What a rollover does, and refuses to do, on fabrics in memory."""

from dataclasses import replace

import pytest

from keyturn.rollover import Outcome, Secret, read_secrets
from keyturn_datapath.keychain import NEVER, Algorithm, KeyChain, Lifetime
from keyturn_datapath.rift.config import ActiveKey, KeySelection
from tests.support.fabric import EPOCH, key
from tests.support.simulation import CLOS, Simulation, named, refused_pairs


def by_name(*ids, **settings):
    keys = [key(key_id) for key_id in dict.fromkeys(ids)]
    return Simulation(keys, named(ids[0]), named(ids[-1]), **settings).settle()


def by_lifetime(*keys):
    return Simulation(keys or [key(1)]).settle()


def assert_unharmed(simulation, ids):
    fabric = simulation.fabric
    fabric.run(4)
    assert {frozenset(simulation.keys(name)) for name in fabric.members} == {frozenset(ids)}
    assert (fabric.flaps(), fabric.authentication_errors()) == (0, 0)
    assert fabric.all_three_way() and not list(refused_pairs(fabric))


def refusal(simulation, **request):
    commits = simulation.commits
    report = simulation.rollover(**request)
    assert report.outcome is Outcome.REFUSED and simulation.commits == commits
    return "\n".join(report.errors)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ((1, 1001), {2, 1002}),
        ((255, 255), {1}),
        ((255, 1, 2, 256), {1, 2, 3, 257}),
        ((7, 8, 9), {8, 10, 11}),
        ((254, 255), {1, 2}),
        ((5, 0xFFFFFF), {6, 1}),
    ],
)
def test_new_ids_are_free_and_fit_every_use(before, after):
    simulation = by_name(*before)
    assert simulation.rollover().ok
    assert_unharmed(simulation, after)


def test_a_chain_with_no_free_outer_id_is_refused():
    assert "too few free ids from 1 to 255" in refusal(by_name(*range(1, 256)))


def test_each_key_keeps_its_algorithm_unless_another_is_asked_for():
    keys = [key(1, algorithm="sha-224"), key(300, algorithm="hmac-sha-1")]
    simulation = Simulation(keys, named(1), named(300)).settle()
    made = simulation.rollover().keys
    assert [(k.id, k.replaces, k.algorithm) for k in made] == [
        (2, 1, "sha-224"),
        (301, 300, "hmac-sha-1"),
    ]
    assert simulation.rollover(algorithm="hmac-sha-512").ok
    assert {k.algorithm for k in simulation.keys("leaf").values()} == {Algorithm.HMAC_SHA_512}
    assert "no algorithm 'rot13'" in refusal(simulation, algorithm="rot13")
    assert_unharmed(simulation, {3, 302})


def test_made_secrets_are_long_and_differ_and_given_ones_are_used_in_order():
    simulation = by_name(1, 300)
    simulation.rollover()
    made = [each.secret.reveal() for each in simulation.keys("top").values()]
    assert len(set(made)) == 2 and min(map(len, made)) >= 43
    given = (Secret(b"for the links"), Secret(b"for the TIEs"))
    assert "given 3 secrets" in refusal(simulation, secrets=(*given, Secret(b"spare")))
    simulation.rollover(secrets=given)
    assert (simulation.keys("top")[3].secret, simulation.keys("top")[302].secret) == given


def test_a_dry_run_plans_what_the_run_then_does():
    simulation = by_name(1, 300)
    planned = simulation.rollover(dry_run=True)
    assert planned.outcome is Outcome.PLANNED and simulation.commits == 0
    done = simulation.rollover()
    assert {(c.node, c.phase, len(c.actions)) for c in planned.plan.changes} == {
        (c.node, c.phase, len(c.actions)) for c in done.applied
    }


def test_selections_keep_their_shape():
    links = {("leaf", "middle"): KeySelection(None, 2, frozenset({1}))}
    keys = [key(1), key(2), key(5)]
    simulation = Simulation(keys, named(1, 2, 5), named(1), links=links).settle()
    assert simulation.rollover().ok
    leaf = simulation.fabric.config("leaf")
    assert (leaf.outer, leaf.origin) == (named(3, 4, 5), named(3))
    assert leaf.interfaces[0].outer == KeySelection(None, 4, frozenset({3}))
    assert_unharmed(simulation, {3, 4, 5})


def test_a_key_that_is_scheduled_for_later_keeps_its_turn():
    simulation = by_lifetime(key(1), key(2, send=Lifetime(EPOCH + 100)))
    assert [each.id for each in simulation.rollover().keys] == [3]
    assert simulation.read("rift").sent == {3}
    simulation.sleep(100)
    assert simulation.read("rift").sent == {2}
    assert_unharmed(simulation, {2, 3})


def test_a_staged_switch_happens_by_itself_and_the_next_run_clears_the_spent_key():
    simulation = by_lifetime()
    simulation.fabric.step_wall_clock("leaf", 8)
    report = simulation.rollover(at=EPOCH + 30, overlap=10)
    assert report.outcome is Outcome.SCHEDULED and simulation.read("rift").sent == {1}
    assert simulation.keys("top")[1].accept.end == EPOCH + 40
    simulation.sleep(45)
    assert simulation.read("rift").sent == {2}
    assert simulation.rollover().plan.summary == (
        "finish an earlier run: replace key 1 with key 2",
        "replace key 2 with key 3",
    )
    assert_unharmed(simulation, {3})


def test_a_staged_switch_can_be_moved_repeated_or_withdrawn():
    simulation = by_lifetime()
    simulation.rollover(at=EPOCH + 3000)
    assert not simulation.rollover(at=EPOCH + 3000).applied
    simulation.rollover(at=EPOCH + 6000)
    assert simulation.keys("leaf")[2].send == Lifetime(EPOCH + 6000)
    assert simulation.rollover(abort=True).ok
    assert simulation.keys("leaf")[1] == key(1)
    assert_unharmed(simulation, {1})


def test_a_time_needs_lifetimes_and_must_be_ahead():
    assert "top, middle, leaf: --at needs keys" in refusal(by_name(1), at=EPOCH + 60)
    assert "has passed" in refusal(by_lifetime(), at=EPOCH - 60)


@pytest.mark.parametrize("commits", [1, 3])
def test_abort_puts_back_what_staging_changed(commits):
    for simulation in (by_name(1, 300), Simulation([]).settle()):
        before = [simulation.fabric.config(name) for name in simulation.fabric.members]
        simulation.kill_after(commits)
        assert simulation.marked() and simulation.rollover(abort=True).ok
        assert [simulation.fabric.config(name) for name in simulation.fabric.members] == before
        assert_unharmed(simulation, simulation.keys("top"))


def test_abort_is_refused_once_a_node_sends_the_key_and_harmless_with_nothing_to_do():
    simulation = by_name(1)
    assert simulation.rollover(abort=True).ok and simulation.commits == 0
    simulation.kill_after(4)
    assert "too late to abort" in refusal(simulation, abort=True)


def test_a_key_that_reached_only_some_nodes_is_staged_afresh():
    simulation = by_name(1)
    simulation.kill_after(1)
    assert simulation.rollover().plan.summary == (
        "withdraw key 2, which no node sends",
        "replace key 1 with key 2",
    )
    assert_unharmed(simulation, {2})


def test_revoke_replaces_one_key_in_use_and_removes_one_that_is_not():
    simulation = Simulation([key(1), key(5), key(300)], named(1, 5), named(300)).settle()
    assert "Give another" in refusal(simulation, revoke=300, secrets=(Secret(b"secret-300"),))
    assert simulation.rollover(revoke=300).ok and simulation.rollover(revoke=5).ok
    assert simulation.fabric.config("top").outer == named(1)
    assert "no key 9" in refusal(simulation, revoke=9)
    assert_unharmed(simulation, {1, 301})


@pytest.mark.parametrize(
    ("commits", "leaked", "left"), [(3, 2, 1), (4, 2, 3), (3, 1, 3), (4, 1, 3), (7, 1, 2)]
)
def test_revoke_gets_rid_of_a_key_of_an_unfinished_rollover(commits, leaked, left):
    simulation = by_name(1)
    simulation.kill_after(commits)
    assert simulation.rollover(revoke=leaked).ok
    assert_unharmed(simulation, {left})


def test_revoke_gives_a_new_key_to_a_chain_whose_only_key_was_marked_revoked():
    simulation = Simulation([key(1, revoked=True)])
    assert simulation.rollover(revoke=1).ok
    assert simulation.settle().read("rift").sent == {1} and simulation.keys("top")[1] != key(1)


def test_a_short_secret_and_a_weak_algorithm_are_pointed_out():
    short, weak = by_name(1).rollover(secrets=(Secret(b"pw"),), algorithm="md5").notes
    assert "key 2 is short" in short and weak.startswith("md5 is a bare hash")


def test_an_unsigned_fabric_ends_up_refusing_unsigned_packets():
    simulation = Simulation([], shape=CLOS).settle()
    assert simulation.rollover().plan.summary == ("replace unsigned packets with key 1",)
    config = simulation.fabric.config("leaf1")
    assert config.outer == config.origin == KeySelection("rift", ActiveKey.BY_LIFETIME)
    assert_unharmed(simulation, {1})


def test_what_is_unsigned_beside_what_is_signed_stays_so_until_asked():
    simulation = Simulation([key(1)], named(1), KeySelection()).settle()
    assert "--authenticate would sign them" in simulation.rollover().notes[-1]
    assert simulation.fabric.config("top").origin == KeySelection()
    assert simulation.rollover(authenticate=True).ok
    assert simulation.fabric.config("top").origin == named(3)
    assert_unharmed(simulation, {3, 4})


def test_skew_beyond_the_overlap_is_refused_by_name():
    simulation = by_lifetime()
    simulation.fabric.step_wall_clock("middle", 301)
    assert "middle: its clock is 301 s ahead" in refusal(simulation)
    assert simulation.rollover(overlap=400).ok
    assert_unharmed(simulation, {2})


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ([key(1)], "leaf: it lacks key 5"),
        ([key(1), key(5), key(6)], "leaf: it has key 6"),
        ([key(1), key(5, "other")], "leaf: key 5 has a different secret"),
        ([key(1), key(5, algorithm="md5")], "leaf: key 5 has a different algorithm"),
        ([key(1), key(5, send=NEVER)], "leaf: key 5 has a different lifetime"),
    ],
)
def test_a_chain_that_differs_is_refused_by_name(keys, cause):
    simulation = Simulation([key(1), key(5)], named(1), named(1)).settle()
    simulation.force("leaf", chains={"rift": KeyChain.of("rift", keys)})
    assert cause in refusal(simulation)
    assert simulation.sync("leaf").ok and simulation.rollover().ok
    assert_unharmed(simulation, {2, 5})


def test_a_live_node_cannot_be_left_out():
    assert (
        "middle: the neighbor on leaf (leaf:middle, system id 3) would be left behind"
        in refusal(by_name(1), skip=["leaf"])
    )


def test_a_dead_node_can_be_skipped_but_not_left_out_by_a_limit():
    simulation = by_name(1)
    simulation.fabric.stop("leaf")
    assert "middle: leaf is down" in refusal(simulation, skip=["leaf"], limited=True)
    assert simulation.rollover(skip=["leaf"]).ok


def test_a_neighbor_that_does_not_use_the_key_can_be_left_out():
    simulation = Simulation([key(1)], named(1), KeySelection()).settle()
    for name, far in (("leaf", "middle"), ("middle", "leaf")):
        unsigned = KeySelection("rift", ActiveKey.NONE)
        links = simulation.fabric.config(name).interfaces
        changed = (replace(i, outer=unsigned) if i.name == far else i for i in links)
        simulation.force(name, interfaces=tuple(changed))
    simulation.sleep(2)
    assert simulation.rollover(skip=["leaf"]).ok
    assert simulation.keys("top").keys() == {2} and simulation.fabric.all_three_way()


def test_a_neighbor_that_never_switches_stops_the_run_before_its_key_is_removed():
    simulation = by_lifetime()
    simulation.before_request = lambda s: s.commits == 6 and s.force("leaf", outer=named(1, 2))
    report = simulation.rollover()
    assert report.outcome is Outcome.STOPPED and "leaf: it still sends key 1." in report.errors
    assert_unharmed(simulation, {1, 2})


@pytest.mark.parametrize("commits", [1, 3, 4, 8])
def test_the_secret_file_holds_the_keys_in_force_however_the_first_run_ends(commits, tmp_path):
    simulation, file = by_name(1, 300), tmp_path / "secrets"
    file.write_text("secret-1\nsecret-300\n")
    simulation.kill_after(commits, secret_out=file)
    kept = {*read_secrets(file), *read_secrets(tmp_path / "secrets.previous")}
    assert {each.secret for each in simulation.keys("top").values()} <= kept
    assert simulation.rollover(secret_out=file).ok
    assert list(read_secrets(file)) == [k.secret for _, k in sorted(simulation.keys("top").items())]
    assert sorted(each.name for each in tmp_path.iterdir()) == ["secrets", "secrets.ids"]
    assert file.stat().st_mode & 0o777 == 0o600


def test_a_secret_that_cannot_be_kept_is_given_to_no_node(tmp_path):
    assert "cannot write" in refusal(by_name(1), secret_out=tmp_path / "absent" / "secrets")
