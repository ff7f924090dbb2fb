"""The fleet commands against Debian's netconfd, which has none of keyturn's modules."""

import pytest

from harness.fleet import (
    chain_with,
    chains,
    common_keys,
    key_entry,
    merge,
    refused,
    report,
    roll,
    write_inventory,
)
from harness.netconfd import Netconfd, can_run, needs_netconfd
from harness.node import Node
from keyturn.rollover import Fleet, Interrupted, Outcome, Phase, run
from keyturn_datapath.keychain import Lifetime, parse_time

pytestmark = needs_netconfd


def config(name, content=""):
    return f"""<config xmlns="urn:ietf:params:xml:ns:netconf:base:1.0">
    <key-chains xmlns="urn:ietf:params:xml:ns:yang:ietf-key-chain">
    <key-chain><name>{name}</name>{content}</key-chain></key-chains></config>"""


FIRST_KEY = """<description>OSPF &amp; more</description><key><key-id>255</key-id>
<crypto-algorithm>hmac-sha-384</crypto-algorithm>
<key-string><keystring>a secret of sufficient length</keystring></key-string></key>"""


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    if not can_run():
        pytest.skip("needs a mount namespace")
    with (
        Netconfd() as candidate,
        Netconfd("running", startup=True) as running,
        Node(tmp_path_factory.mktemp("mixed") / "node") as node,
    ):
        yield candidate, running, node


@pytest.fixture
def inventory(servers, tmp_path):
    candidate, running, node = servers
    own = {
        "ansible_host": "127.0.0.1",
        "ansible_port": node.netconf_port,
        "ansible_user": "admin",
        "ansible_password": node.password,
        "ssh_host_key": (node.directory / "ssh_host_key.pub").read_text(),
    }
    hosts = {"yuma1": candidate.variables, "yuma2": running.variables, "own": own}
    return write_inventory(tmp_path / "inventory.yaml", hosts)


@pytest.fixture
def chain(servers, request, monkeypatch):
    """A chain with key 255 on all three servers, named for the test."""
    monkeypatch.setattr(run, "BLIND_WAIT", 0.1)
    name = request.node.name
    candidate, running, node = servers
    with candidate.netconf() as session:
        session.edit_config(config(name, FIRST_KEY), target="candidate")
        session.commit()
    with running.netconf() as session:
        session.edit_config(config(name, FIRST_KEY), target="running")
    merge(node, chain_with(name, key_entry(255, **{"crypto-algorithm": "hmac-sha-384"})))
    return name


def test_a_mixed_fleet_rolls_and_the_run_says_what_it_could_not_verify(servers, inventory, chain):
    made = roll(inventory, chain=chain)
    (note,) = made["notes"]
    assert note.startswith("yuma1, yuma2: could not verify adjacencies")
    servers[1].restart()
    (key,) = common_keys(inventory, chain).values()
    assert (key.id, key.algorithm) == (1, "hmac-sha-384")
    assert key.check_value.hex(":") == made["keys"][0]["check_value"]
    assert not report(inventory, "audit", "--chain", chain)["findings"]


@pytest.mark.parametrize("phase", [Phase.VERIFY_STAGED, Phase.VERIFY_SWITCHED])
def test_the_description_carries_a_stopped_run_over_a_restart(servers, inventory, chain, phase):
    def interrupt(progress):
        if progress.phase is phase:
            raise KeyboardInterrupt

    with Fleet.from_inventory(inventory, lock_wait=30) as fleet:
        with pytest.raises(Interrupted) as ended:
            fleet.rollover(chain, watcher=interrupt)
        stopped = ended.value.report
        assert stopped.outcome is Outcome.STOPPED
        servers[1].restart()
        with servers[1].netconf() as session:
            assert "more [keyturn: 1 replaces 255]<" in session.get_config("running").xml
        assert fleet.rollover(chain).keys == stopped.keys
        after = fleet.read(chain)["yuma1"]
    assert (after.description, after.keys[1].replaces) == ("OSPF & more", None)
    assert after.keys.keys() == {1}


def test_a_switch_is_scheduled_and_withdrawn(inventory, chain):
    at = "2090-01-01T00:00:00Z"
    roll(inventory, "--at", at, chain=chain, outcome="scheduled")
    assert {c.keys[1].send for c in chains(inventory, chain).values()} == {Lifetime(parse_time(at))}
    roll(inventory, "--abort", chain=chain)
    assert common_keys(inventory, chain).keys() == {255}


def test_a_server_that_was_left_out_is_synced_from_either_kind_of_peer(inventory, chain):
    roll(inventory, "--limit=yuma1", chain=chain)
    synced = report(inventory, "sync", "yuma2", "own", "--chain", chain)
    assert synced["outcome"] == "done", synced["errors"]
    roll(inventory, "--limit=own", chain=chain)
    report(inventory, "sync", "yuma1", "yuma2", "--chain", chain)
    assert common_keys(inventory, chain).keys() == {2}


def test_what_the_server_cannot_take_and_an_uncommitted_candidate_are_refused(
    servers, inventory, chain
):
    assert "yuma1: the server does not know sha-224" in refused(
        inventory, "--algorithm=sha-224", chain=chain
    )
    with servers[0].netconf() as other:
        other.edit_config(config("draft"), target="candidate")
        errors = refused(inventory, "--lock-wait=0", chain=chain)
        assert "draft" in other.get_config("candidate").xml
        assert "draft" not in other.get_config("running").xml
        other.discard_changes()
    assert "yuma1: the lock on candidate was refused" in errors
