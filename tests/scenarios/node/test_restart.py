"""`keyturn restart`: what it keeps, and when it refuses."""

import shutil
from pathlib import Path

import pytest

import keyturn as package
from harness.commands import keyturn
from harness.fleet import chain_with, common_keys, harm, key_entry, merge, wait_for_hellos
from harness.lab import Lab, chain_topology
from harness.node import Node
from harness.paths import LONG
from harness.released import install_release
from keyturn.rollover import PHASES, Fleet, make_plan, make_secret

CHAINS = '<key-chains xmlns="urn:ietf:params:xml:ns:yang:ietf-key-chain">{}</key-chains>'


def named(name):
    return f"<config>{CHAINS.format(f'<key-chain><name>{name}</name></key-chain>')}</config>"


def restart(node, *words):
    return keyturn("restart", "--dir", node.directory, "--wait", "0s", *words)


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    topology = chain_topology(3).replace("level: 1", "level: undefined")
    with Lab(topology, tmp_path_factory.mktemp("restart") / "lab") as lab:
        wait_for_hellos(lab.wait_until_up())
        yield lab


def restart_all(lab):
    before = harm(lab)
    counters = {name: node.counters() for name, node in lab.nodes.items()}
    assert keyturn("restart", "-i", lab.inventory).succeeded().count("keyturn ready") == 3
    for name, node in lab.nodes.items():
        assert all(node.counters()[each] >= count for each, count in counters[name].items())
    wait_for_hellos(lab)
    assert harm(lab) == before


def test_neighbors_notice_nothing_in_any_phase_of_a_rollover(lab):
    secrets, receipts = [make_secret(), make_secret()], []
    routes = [node.rift()["route"] for node in lab.nodes.values()]
    logged = {node: len(node.log_file.read_text()) for node in lab.nodes.values()}
    with Fleet.from_inventory(lab.inventory) as fleet:
        plan = make_plan(fleet.survey("rift").values(), secrets=secrets)
        for phase in PHASES:
            report, receipts = fleet.step(plan, phase, receipts, secrets=secrets)
            assert report.ok, report.errors
            if LONG or "verify" not in phase:
                restart_all(lab)
    assert common_keys(lab.inventory).keys() == {2, 301}
    assert routes == [node.rift()["route"] for node in lab.nodes.values()]
    assert not [n for n, length in logged.items() if " state " in n.log_file.read_text()[length:]]


@pytest.mark.timeout(900)
def test_a_start_that_is_longer_than_the_hold_time_costs_nothing(lab):
    keys = [key_entry(number) for number in range(10)]
    chains = [{"name": f"c{n}", "key": keys} for n in range(10_000 if LONG else 2_000)]
    merge(lab.nodes["node2"], {"ietf-key-chain:key-chains": {"key-chain": chains}})
    restart_all(lab)


def test_a_fleet_stops_at_the_first_node_that_refuses(lab):
    with lab.nodes["node2"].netconf() as session, session.locked("candidate"):
        ended = keyturn("restart", "-i", lab.inventory, "--at-once", "1", "--wait", "0s")
    assert ended.status == 1 and ended.output == "keyturn ready: node1 has restarted.\n"
    assert "node2: " in ended.errors and "1 further nodes were left alone" in ended.errors


def test_what_is_not_stored_stays_and_other_peoples_work_refuses(tmp_path):
    with Node(tmp_path / "node", "--startup") as node:
        with node.netconf() as session:
            session.edit_config(target="candidate", config=named("pending"))
            session.commit(confirmed=True)
            assert "confirmed commit is pending" in restart(node).failed()
            session.cancel_commit()
            with session.locked("running"):
                assert f"locked by session {session.session_id}" in restart(node).failed()
            session.edit_config(target="running", config=named("unsaved"))
            session.edit_config(target="candidate", config=named("uncommitted"))
        restart(node).succeeded()
        assert f":{node.netconf_port} " in node.process.stdout.readline()
        with node.netconf() as session:
            held = [session.get_config(it).data_xml for it in ("startup", "running", "candidate")]
        found = [("unsaved" in text, "uncommitted" in text) for text in held]
        assert found == [(False, False), (True, False), (True, True)]
        assert "unsaved" in keyturn("config", "history", "--dir", node.directory).succeeded()
    assert "ERROR" not in node.log


def test_a_new_build_takes_over_and_a_broken_one_is_refused(tmp_path):
    installed = shutil.copytree(Path(package.__file__).parent, tmp_path / "site" / "keyturn")
    source = (file := installed / "bindings" / "system_state.py").read_text()
    with Node(tmp_path / "node", environment={"PYTHONPATH": str(installed.parent)}) as node:
        node.merge(chain_with("kept", key_entry(1)))
        for broken in ("import absent", source + "\nSystemState.__init__ = None"):
            file.write_text(broken)
            assert (refused := restart(node)).status == 1
            assert "failed its trial, so the running one goes on" in refused.errors
        node.merge(chain_with("later", key_entry(1)))
        file.write_text(source.replace("host.sysname", "'newer'"))
        restart(node).succeeded()
        with node.client() as client:
            everything = client.get("/restconf/data").text
    assert all(f'"{each}"' in everything for each in ("newer", "kept", "later"))


def test_the_last_release_is_told_apart_and_left_running(tmp_path):
    with Node(tmp_path / "node", environment=install_release(tmp_path / "old")) as node:
        assert "Stop it and start it" in restart(node).failed()
        assert node.http.get("/health").status_code == 200
