"""Rollovers on a lab of ten nodes, whose clocks are 30 s apart."""

import pytest

from benchmarks.lab import topology
from harness.fleet import common_keys, merge, refused, roll
from harness.lab import Lab
from keyturn.rollover import Fleet, Outcome

# Python runs this as each node starts.
WRONG_CLOCKS = """
import sys, time
offsets = {"top1": 15, "spine2": 15, "spine3": -15, "leaf1": -15}
for name, offset in offsets.items():
    if any(word.endswith("/" + name) for word in sys.orig_argv):
        time.time = lambda true=time.time, offset=offset: true() + offset
"""


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    scratch = tmp_path_factory.mktemp("ten")
    (scratch / "sitecustomize.py").write_text(WRONG_CLOCKS)
    with Lab(topology(), scratch / "lab", environment={"PYTHONPATH": str(scratch)}) as lab:
        yield lab.wait_until_up()


def test_ten_rollovers_in_a_row_cost_no_flap_and_no_error(lab, unharmed):
    secrets = set()
    with Fleet.from_inventory(lab.inventory) as fleet:
        for _ in range(10):
            report = fleet.rollover("rift")
            assert report.outcome is Outcome.DONE, report.errors
            assert len(report.applied) == 30 and not report.notes
            secrets |= {(key.id, key.check_value) for key in report.keys}
    outer, origin = sorted(common_keys(lab.inventory))
    assert len(secrets) == 20 and (outer, origin) == tuple(key.id for key in report.keys)
    for node in lab.nodes.values():
        rift = node.rift()
        assert {link["neighbor"]["outer-key-id"] for link in rift["interface"]} == {outer}
        assert {tie["origin-key-id"] for tie in rift["tie"]} == {origin}


def test_clocks_30_s_apart_are_refused_only_beyond_the_overlap(lab, unharmed):
    assert "s ahead of the clock of" in refused(lab.inventory, "--overlap=20")
    outer, timed = sorted(common_keys(lab.inventory))
    by_lifetime = {"active-key": "by-lifetime", "accept-key": [outer]}
    for selection in ({"accept-key": [timed]}, by_lifetime):
        both = {"outer-authentication": selection, "origin-authentication": selection}
        for node in lab.nodes.values():
            merge(node, {"keyturn-rift:rift": both})
    for _ in range(2):
        (key,) = roll(lab.inventory)["keys"]
        assert {node.rift()["security"]["send-key-id"] for node in lab.nodes.values()} == {
            key["id"]
        }
