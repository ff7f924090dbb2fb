"""Levels and next hops, against live RIFT-Python on the same file and in one fabric with it."""

import contextlib
import re

import pytest
import yaml

from harness.lab import Lab
from harness.namespaces import namespace
from harness.paths import needs_program, needs_shared
from harness.rift_python import NEEDS, running
from harness.waiting import wait_until
from keyturn.lab.reader import read_topology
from keyturn.lab.transports import multicast
from tests.support.topologies import NAMES, implied, write_topology

pytestmark = [*NEEDS, needs_shared, needs_program("ping"), pytest.mark.timeout(600)]


def expected(name, file):
    """RIFT-Python lists no local or discard routes, and does not show metrics."""
    return {
        node: (level, {p: set(hops) for p, r in routes.items() if (hops := r.split()[2:])})
        for node, (level, routes) in implied(name, file).items()
    }


def ours(node):
    rift = node.rift()
    routes = (route for route in rift.get("route", []) if "next-hop" in route)
    hops = {route["prefix"]: {hop["interface"] for hop in route["next-hop"]} for route in routes}
    return rift.get("node-level"), hops


def theirs(peer, node):
    return peer.level(node), peer.next_hops(node)


def settles(view, wanted):
    with contextlib.suppress(AssertionError):
        wait_until(lambda: view() == wanted, timeout=60)
    assert view() == wanted


# On a shared medium, two nodes that meet before the third starts refuse its nonce, and stay up.
@pytest.mark.parametrize("name", [name for name in NAMES if name != "multi_neighbor"])
def test_both_find_the_same_routes_in_a_file(name, tmp_path):
    file = write_topology(name, tmp_path)
    wanted = expected(name, file)
    with Lab(file, tmp_path / "lab") as lab:
        settles(lambda: {node: ours(lab.nodes[node]) for node in wanted}, wanted)
    # It no longer reads this old name for the level, an empty `const`, or 224.0.1.001.
    text = file.read_text().replace("superspine", "top-of-fabric").replace("const: null\n", "")
    file.write_text(re.sub(r"\.0+(?=\d)", ".", text))
    with namespace() as space:
        # It runs all the links of a file over the first device that it finds.
        space.ip("link", "add", "eth0", "up", "type", "veth", "peer", "name", "void")
        space.ip("link", "set", "void", "up")
        space.ip("address", "add", "192.0.2.1/24", "broadcast", "+", "dev", "eth0")
        with running(space.name, file) as peer:
            settles(lambda: {node: theirs(peer, node) for node in wanted}, wanted)


def alone(file, name):
    """Write one node of a file, on the groups and ports that the lab gives its neighbors."""
    document, topology = yaml.safe_load(file.read_text()), read_topology(file)
    [node] = (node for node in document["shards"][0]["nodes"] if node["name"] == name)
    ends = {e.name: (e, link) for link in topology.links for e in link if e.node == name}
    for interface in node["interfaces"]:
        way = multicast(*ends[interface["name"]], None)
        interface["rx_lie_mcast_address"] = way.lie_rx_address[0]
        interface["tx_lie_mcast_address"] = way.lie_tx_address[0]
    del node["passive"]
    own = file.with_name(f"{name}.yaml")
    own.write_text(yaml.safe_dump({"shards": [{"id": 0, "nodes": [node]}]}))
    return own


@pytest.mark.parametrize(
    "passive",
    [
        {"core_1", "agg_101", "agg_202", "edge_1002", "edge_2002"},
        {"core_2", "agg_102", "agg_201", "edge_1001"},
    ],
    ids=["one way", "the other"],
)
def test_a_mixed_fabric_converges_forwards_and_disaggregates(passive, tmp_path):
    name = "two_by_two_by_two"
    file = write_topology(name, tmp_path, passive)
    wanted = expected(name, file)
    with Lab(file, tmp_path / "lab", netns=True) as lab, contextlib.ExitStack() as stack:
        hub = lab.nodes["edge_2001"].netns.removesuffix("edge_2001")
        peers = {n: stack.enter_context(running(hub + n, alone(file, n))) for n in passive}

        def view(node):
            return theirs(peers[node], node) if node in peers else ours(lab.nodes[node])

        def answers(address):
            return not lab.nodes["edge_2001"].run("ping", "-c1", "-W1", address).returncode

        settles(lambda: {node: view(node) for node in wanted}, wanted)
        wait_until(lambda: all(map(answers, ["1.1.1.1", "1.2.1.1", "2.2.1.1"])), "answers")
        # Whichever of the two programs agg_201 is, the other must understand what it says.
        lab.nodes["edge_2001"].run("ip", "link", "set", "if_2001_202", "down", check=True)
        settles(lambda: view("edge_2002")[1].get("2.1.1.0/24"), {"if_2002_201"})
        wait_until(lambda: answers("2.2.1.1") and answers("1.1.1.1"), "answers")
