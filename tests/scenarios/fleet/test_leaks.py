"""No live secret is lost, no leaked one is kept, and no fault passes for an all-clear."""

import os
from contextlib import suppress
from copy import deepcopy
from math import inf
from pathlib import Path
from random import Random

import pytest

from harness.paths import LONG
from keyturn.rollover import Outcome, read_secrets
from keyturn.rollover.drivers.ietf_writing import edit_between
from keyturn.rollover.secret_files import kept_secrets
from keyturn_datapath.keychain import NEVER, Lifetime
from tests.support.fabric import EPOCH, key
from tests.support.simulation import Killed, Simulation, named, refused_pairs

DAY = 86_400


def secrets_of(simulation, name="top"):
    return {key_id: each.secret for key_id, each in simulation.keys(name).items()}


def kept(file):
    return {*kept_secrets(file), *kept_secrets(file.with_name(f"{file.name}.previous"))}


def kinds(simulation, **options):
    return {(each.kind, each.key_id) for each in simulation.audit(**options).findings}


def two_purposes():
    return Simulation([key(1), key(2)], named(1), named(2)).settle()


def restore(simulation, name, backup):
    config, markers = backup
    simulation.fabric.stop(name)
    parts = {part: getattr(config, part) for part in ("chains", "outer", "origin", "interfaces")}
    simulation.force(name, **parts)
    simulation.markers[name] = markers
    simulation.sleep(4)
    simulation.fabric.start(name)


def back_up(simulation, name):
    return simulation.fabric.config(name), deepcopy(simulation.markers[name])


def test_a_revocation_keeps_the_other_keys_secret_and_says_whose_each_is(tmp_path):
    simulation, file = two_purposes(), tmp_path / "secrets"
    assert simulation.rollover(secret_out=file).ok
    assert simulation.rollover(secret_out=file, revoke=3).ok
    live = secrets_of(simulation)
    assert (read_secrets(file), read_secrets(f"{file}.previous")) == ((live[5],), (live[4],))
    ids = [line.split()[:2] for line in (tmp_path / "secrets.ids").read_text().splitlines()]
    assert ids == [[str(n), live[n].check_value.hex(":")] for n in (4, 5)]


def test_a_secret_that_was_never_seen_in_the_chain_stays(tmp_path):
    (tmp_path / "secrets").write_text("of another chain\n")
    assert two_purposes().rollover(secret_out=tmp_path / "secrets").ok
    assert (tmp_path / "secrets.previous").read_text() == "of another chain\n"


def test_a_full_disk_or_a_closed_pipe_stops_the_run_before_any_node_has_the_secret():
    simulation, (reader, writer) = two_purposes(), os.pipe()
    os.close(reader)
    for file in ("/dev/full", f"/dev/fd/{writer}"):
        report = simulation.rollover(secret_out=Path(file))
        assert report.outcome is Outcome.REFUSED and "cannot write" in report.errors[0]
    os.close(writer)
    assert simulation.commits == 0


def test_a_revocation_replaces_every_key_with_the_secret():
    keys = [key(1, "shared"), key(2, "shared"), key(7, "shared", send=NEVER), key(8, send=NEVER)]
    simulation = Simulation(keys, named(1), named(2)).settle()
    assert simulation.rollover(revoke=7).ok
    assert secrets_of(simulation).keys() == {3, 4, 8}
    assert keys[0].secret not in secrets_of(simulation).values()


def test_revoking_a_sent_key_deletes_its_staged_and_scheduled_successors():
    simulation = Simulation([key(1), key(9, send=Lifetime(EPOCH + 9 * DAY))]).settle()
    assert simulation.rollover(at=EPOCH + DAY).ok
    before = set(secrets_of(simulation).values())
    assert simulation.rollover(revoke=1).ok
    (left,) = simulation.keys("top").values()
    assert left.secret not in before and left.send.end == left.accept.end == inf


def test_revoking_a_spare_key_leaves_a_scheduled_rollover():
    simulation = Simulation([key(1), key(9, send=NEVER)]).settle()
    simulation.rollover(at=EPOCH + DAY)
    assert simulation.rollover(revoke=9).plan.summary == ("remove key 9, which no node sends",)
    assert simulation.keys("top")[2].send == Lifetime(EPOCH + DAY)


def test_a_restored_node_gets_each_key_for_its_own_purpose():
    simulation = two_purposes()
    backup = back_up(simulation, "leaf")
    assert simulation.rollover(revoke=1).ok and simulation.rollover().ok
    restore(simulation, "leaf", backup)
    assert simulation.sync("leaf").ok
    leaf, top = map(simulation.fabric.config, ("leaf", "top"))
    assert (leaf.outer, leaf.origin) == (top.outer, top.origin) == (named(5), named(4))


@pytest.mark.parametrize("start", [EPOCH - DAY, EPOCH + DAY])
def test_a_superseded_key_is_a_finding_until_a_rollover_ends_it(start):
    simulation = Simulation([key(1, "a" * 20), key(2, "b" * 20, send=Lifetime(start))]).settle()
    assert kinds(simulation) == {("superseded-key", 1)}
    assert simulation.rollover().ok and not kinds(simulation)
    assert sum(each.accept.end == inf for each in simulation.keys("top").values()) == 1


@pytest.mark.parametrize(
    ("request_", "length"),
    [({"algorithm": "md5"}, 16), ({"algorithm": "sha-1"}, 20), ({"secret_length": 64}, 64)],
)
def test_a_generated_secret_fits_its_algorithm(request_, length):
    simulation = two_purposes()
    assert simulation.rollover(**request_).ok
    assert {len(each.reveal()) for each in secrets_of(simulation).values()} == {length}


def test_every_end_that_is_written_has_a_start():
    simulation = Simulation([key(1)]).settle()
    before = simulation.read("rift").nodes[0]
    simulation.rollover(at=EPOCH + DAY)
    edit = edit_between(before, simulation.read("rift").nodes[0])
    assert edit.count("</start-date-time><end-date-time>") == edit.count("<end-date-time>") == 2


def test_the_audit_finds_links_that_are_down_and_a_switch_that_comes_too_late():
    simulation = Simulation([key(1, "a" * 20, send=Lifetime(EPOCH - DAY))]).settle()
    simulation.rollover(at=EPOCH + 180 * DAY)
    assert kinds(simulation, max_age=90 * DAY) == {("old-key", 1)}
    simulation.fabric.stop("leaf")
    simulation.sleep(5)
    simulation.left_out = {"leaf"}
    assert kinds(simulation, max_age=200 * DAY) == {("link-down", None)}


def take_a_step(simulation, random, file, backups):
    """Do one thing to the fleet, and return the secrets that must be gone after it."""
    fleet, now = simulation.read("rift", secrets=True), simulation.now()
    action = random.choice(
        ["roll", "at", "abort", "revoke", "revoke", "kill", "back up", "restore", "wait"]
    )
    if action == "revoke":
        leaked = random.choice(sorted(fleet.key_ids))
        staged = (k for i in fleet.key_ids for k in fleet.copies(i) if k.replaces == leaked)
        exposed = [*fleet.copies(leaked), *(staged if leaked in fleet.sent else ())]
        report = simulation.rollover(secret_out=file, revoke=leaked)
        assert report.ok, report.errors
        return {each.secret for each in exposed}
    if action == "kill":
        last = simulation.commits + random.randint(1, 8)

        def kill(_):
            if simulation.commits >= last:
                raise Killed

        simulation.before_request = kill
        with suppress(Killed):
            simulation.rollover(secret_out=file)
        simulation.before_request = lambda _: None
    elif action == "back up":
        backups.append(back_up(simulation, "leaf"))
    elif action == "restore" and backups:
        restore(simulation, "leaf", random.choice(backups))
        report = simulation.sync("leaf", source="top")
        assert report.ok and simulation.fabric.all_three_way(), report.errors
    elif action == "wait":
        simulation.sleep(8)
    elif action != "restore":
        request = {"at": {"at": now + random.choice((6, DAY))}, "abort": {"abort": True}}.get(
            action, {}
        )
        report = simulation.rollover(secret_out=file, **request)
        assert report.ok or "too late" in report.errors[0] or "--at needs" in report.errors[0], (
            report.errors
        )
    return set()


@pytest.mark.parametrize("seed", range(400 if LONG else 40))
def test_random_work_loses_no_secret_and_keeps_no_leaked_one(seed, tmp_path):
    random, file, backups, gone = Random(seed), tmp_path / "secrets", [], set()
    keys = [key(1), key(2, "secret-1" if seed % 3 == 0 else None, send=NEVER), key(3, send=NEVER)]
    simulation = Simulation(keys, *[(), (named(1), named(2))][seed % 2], seed=seed).settle()
    assert simulation.rollover(secret_out=file).ok
    for _ in range(10):
        gone |= take_a_step(simulation, random, file, backups)
        live = {
            each
            for name in simulation.fabric.members
            for each in secrets_of(simulation, name).values()
        }
        assert live <= kept(file) and live.isdisjoint(gone)
        assert not list(refused_pairs(simulation.fabric))
        assert "superseded-key" not in dict(kinds(simulation))
        simulation.settle()
