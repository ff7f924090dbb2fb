"""`keyturn lab`: its files, its second run, its refusals, and what it leaves behind."""

import os
import signal
import stat
from pathlib import Path

import pytest
import yaml

from harness.commands import keyturn
from harness.lab import Lab, chain_topology
from harness.node import Node, StartFailed
from harness.paths import needs_program, needs_root
from harness.waiting import is_running, wait_until
from keyturn.lab.linux import NAMESPACES
from keyturn.lab.ports import free_ports

NAME = "/restconf/data/keyturn-rift:rift/name"


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    directory = tmp_path_factory.mktemp("lab") / "a lab"
    with Lab(chain_topology(2), directory, environment={"KEYTURN_PASSWORD": ""}) as lab:
        yield lab


def test_the_inventory_is_private_and_is_all_that_a_client_needs(lab):
    assert stat.S_IMODE(lab.inventory.stat().st_mode) == 0o600
    assert len({node.variables["ansible_password"] for node in lab.nodes.values()}) == 2
    for name, node in lab.wait_until_up().nodes.items():
        assert node.rift()["name"] == name
        with node.netconf() as session:
            assert f"<name>{name}</name>" in session.get_config("running").xml


def test_no_secret_is_on_disk_or_on_a_command_line(lab):
    files = [path for path in lab.directory.rglob("*") if path.is_file()]
    files += [Path(f"/proc/{node.pid}/cmdline") for node in lab.nodes.values()]
    assert not [file for file in files if b"secret-300" in file.read_bytes()]


def test_a_second_lab_is_kept_out_of_the_directory(lab, monkeypatch):
    monkeypatch.setattr("keyturn.lab.directory._LOCK_PATIENCE", 0)
    assert "already running" in keyturn("lab", lab.topology, "--dir", lab.directory).failed()


def test_a_killed_node_comes_back_on_request(lab):
    lab.nodes["node2"].restart()
    lab.wait_until_up()


def test_a_lab_stops_cleanly_and_runs_again_as_it_was_left(lab, tmp_path):
    lab.nodes["node1"].http.put(NAME, json={"keyturn-rift:name": "changed"}).raise_for_status()
    pids, inventory = [node.pid for node in lab.nodes.values()], lab.inventory.read_text()
    assert lab.stop(signal.SIGINT) == 0
    assert not any(map(is_running, pids))
    assert lab.errors_file.read_text() == ""

    other = tmp_path / "other.yaml"
    other.write_text(chain_topology(2, "sha-1"))
    assert "another topology" in keyturn("lab", other, "--dir", lab.directory).failed()

    lab.start().wait_until_up()
    assert lab.inventory.read_text() == inventory
    assert lab.nodes["node1"].rift()["name"] == "changed"


def test_a_passive_node_joins_when_it_is_imported_and_served(tmp_path):
    topology = yaml.safe_load(chain_topology(2))
    top, leaf = topology["shards"][0]["nodes"]
    leaf["passive"] = True
    # Unicast ports are exclusive, so the one flood port takes an address for each end.
    down, up, flood = free_ports(3)
    top["interfaces"][0] |= {"rx_lie_port": down, "tx_lie_port": up, "rx_tie_port": flood}
    leaf["interfaces"][0] |= {"rx_lie_port": up, "tx_lie_port": down, "rx_tie_port": flood}
    with Lab(yaml.safe_dump(topology), tmp_path / "lab") as lab:
        assert list(lab.nodes) == ["node1"]
        config = tmp_path / "node2.json"
        config.write_text(keyturn("import", lab.topology, "--node", "node2").succeeded())
        with Node(tmp_path / "node2", "--config", config):
            wait_until(lambda: "10.0.2.0/24" in str(lab.nodes["node1"].rift().get("route")))


def test_a_node_that_cannot_start_ends_the_lab_with_the_cause(tmp_path):
    lab = Lab(chain_topology(1), tmp_path / "lab")
    lab.directory.mkdir()
    (lab.directory / "node1").symlink_to("nowhere")
    with pytest.raises(StartFailed, match=r"Node node1 did not start: .*node1.*see .*node1\.log"):
        lab.start()
    assert lab.process.returncode == 1


@pytest.mark.parametrize("name", ["../node1", "inventory.yaml", "node2.log"])
def test_a_node_name_cannot_reach_other_files(tmp_path, name):
    (file := tmp_path / "t.yaml").write_text(chain_topology(2).replace("node1", name))
    assert "Rename it" in keyturn("lab", file, "--dir", tmp_path / "lab").failed()
    assert os.listdir(tmp_path) == ["t.yaml"]


@needs_root
@needs_program("ip", "ping")
def test_namespaces_carry_traffic_and_go_even_when_the_lab_is_killed(tmp_path):
    with Lab(chain_topology(2), tmp_path / "lab", netns=True) as lab:
        nodes = lab.wait_until_up().nodes.values()
        ping = ("ping", "-c1", "-W1", "10.0.1.1")
        wait_until(lambda: lab.nodes["node2"].run(*ping).returncode == 0, "an answer")
        pids, names = [node.pid for node in nodes], [NAMESPACES / node.netns for node in nodes]
        assert all(map(Path.exists, names))
        lab.stop(signal.SIGKILL)
        wait_until(lambda: not any(map(is_running, pids)) and not any(map(Path.exists, names)))
