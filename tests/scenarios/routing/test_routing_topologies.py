"""RIFT-Python's topology files, imported as `keyturn lab` does, and run in memory."""

from dataclasses import replace

import pytest

from harness.paths import needs_shared
from keyturn.bindings.rift.config import ConfiguredRift, RiftReader
from keyturn.lab.configuration import configuration_of
from keyturn.lab.reader import read_topology
from keyturn.lab.transports import Transport
from keyturn_datapath.keychain import KeyChain
from tests.support.clos import table
from tests.support.fabric import Fabric
from tests.support.keyed import schema, tree
from tests.support.topologies import FOLDER, NAMES, implied, write_topology

pytestmark = needs_shared


def in_memory(topology):
    fabric = Fabric()
    for name, node in topology.nodes.items():
        members = configuration_of(node, dict.fromkeys(node.interfaces, Transport()))
        config = RiftReader(schema()).read(tree(members), ConfiguredRift()).config
        fabric.add(name, replace(config, chains={"rift": KeyChain.of("rift", node.keys)}))
    for link in topology.links:
        fabric.connect(*(end.node for end in link), interfaces=[end.name for end in link])
    return fabric


def test_every_file_has_its_expected_routes():
    assert {part for name in NAMES for part in name.split("+")} == {
        file.stem for file in FOLDER.glob("*.yaml")
    }


@pytest.mark.parametrize("name", NAMES)
def test_a_topology_converges_to_what_the_rfc_implies(name, tmp_path):
    file = write_topology(name, tmp_path)
    fabric = in_memory(read_topology(file))
    fabric.run(10)
    found = {
        node: (fabric[node].shared.identity.level, table(fabric, node) | table(fabric, node, 6))
        for node in fabric.members
    }
    assert found == implied(name, file)
