"""A live RIFT-Python as the passive node of a lab. KEYTURN_RIFT_PYTHON names its checkout."""

import os
import subprocess
from pathlib import Path

import pytest
import yaml

from harness.lab import Lab, chain_topology
from harness.paths import find_program, needs_program, needs_root
from harness.waiting import wait_until

CHECKOUT = os.environ.get("KEYTURN_RIFT_PYTHON")


@pytest.mark.skipif(not CHECKOUT, reason="KEYTURN_RIFT_PYTHON does not name a checkout")
@needs_root
@needs_program("ip")
def test_rift_python_joins_a_lab_from_a_passive_nodes_namespace(tmp_path):
    topology = yaml.safe_load(chain_topology(2))
    top, leaf = topology["shards"][0]["nodes"]
    leaf["v4prefixes"][0]["metric"] = 1
    topology["shards"][0]["nodes"] = [leaf]
    (alone := tmp_path / "alone.yaml").write_text(yaml.safe_dump(topology))
    topology["shards"][0]["nodes"] = [top, leaf | {"passive": True}]
    with Lab(yaml.safe_dump(topology), tmp_path / "lab", netns=True) as lab:
        inside = (find_program("ip"), "netns", "exec", lab.record()["passive"]["node2"]["netns"])
        program = (Path(CHECKOUT, ".venv/bin/python"), Path(CHECKOUT, "rift"), alone)
        with subprocess.Popen([*inside, *program], cwd=tmp_path) as peer:
            try:
                ping = ("ping", "-c1", "-W1", "10.0.2.1")
                wait_until(lambda: lab.nodes["node1"].run(*ping).returncode == 0, "an answer", 60)
            finally:
                peer.kill()
