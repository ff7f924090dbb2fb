"""The security guide on running labs: what each topology's keys imply, and its rollover."""

import pytest

from harness.commands import keyturn
from harness.lab import Lab, chain_topology
from harness.paths import SHARED, needs_shared
from harness.waiting import wait_until

GOOD = "non-empty-outer-fingerprint-accepted"
TOTAL = "total-authentication-errors"
KEY_CHAINS = 'key-chains xmlns="urn:ietf:params:xml:ns:yang:ietf-key-chain"'
OPERATION = 'xmlns:nc="urn:ietf:params:xml:ns:netconf:base:1.0" nc:operation'


def origin_keys(node):
    """Return the origin keys of the TIEs that a node holds, by originator."""
    keys = {}
    for tie in node.rift().get("tie", []):
        keys.setdefault(int(tie["originator"]), set()).add(tie["origin-key-id"])
    return keys


def outer_keys(node):
    """Return the key that the neighbor signs with on each three-way link, and None on others."""
    return {
        link["name"]: link["neighbor"]["outer-key-id"] if link["state"] == "three-way" else None
        for link in node.rift()["interface"]
    }


def counted(node):
    return {name for name, packets in node.counters().items() if packets}


SIGNED = {GOOD, "non-empty-origin-fingerprint-accepted"}
UNSIGNED_TIES = {"empty-origin-fingerprint-accepted"}
WRONG_OUTER = {"non-zero-outer-key-id-not-accepted", TOTAL}
WRONG_ORIGIN = {"non-zero-tie-origin-key-id-not-accepted", TOTAL}
# For node1 to node3, which is the leaf: its neighbors' keys, its database, and what it counts.
# A leaf holds no TIE of the top, whose south TIEs travel one hop.
IMPLIED = {
    "keys_match": [
        ({"if1": 2}, {1: {4}, 2: {4}, 3: {66051}}, SIGNED),
        ({"if1": 1, "if2": 3}, {1: {4}, 2: {4}, 3: {66051}}, SIGNED),
        ({"if1": 2}, {2: {4}, 3: {66051}}, SIGNED),
    ],
    "keys_match_inherit": [
        ({"if1": 2}, {1: {4}, 11: {5}, 101: {0}}, SIGNED | UNSIGNED_TIES),
        ({"if1": 1, "if2": 4}, {1: {4}, 11: {5}, 101: {0}}, SIGNED | UNSIGNED_TIES),
        ({"if1": 4}, {11: {5}, 101: {0}}, SIGNED),
    ],
    "keys_mismatch_origin": [
        ({"if1": 1}, {1: {2}, 2: {2}, 3: {3}}, SIGNED),
        ({"if1": 1, "if2": 1}, {1: {2}, 2: {2}, 3: {3}}, SIGNED),
        ({"if1": 1}, {3: {3}}, {GOOD} | WRONG_ORIGIN),
    ],
    "keys_mismatch_outer": [
        ({"if1": 1}, {1: {3}, 2: {3}}, SIGNED),
        ({"if1": 1, "if2": None}, {1: {3}, 2: {3}}, SIGNED | WRONG_OUTER),
        ({"if1": None}, {3: {3}}, WRONG_OUTER),
    ],
}


@needs_shared
@pytest.mark.parametrize("name", IMPLIED)
def test_a_topology_gives_what_its_keys_imply(name, tmp_path):
    with Lab(SHARED / "topologies" / f"{name}.yaml", tmp_path / "lab") as lab:

        def found():
            return [(outer_keys(n), origin_keys(n), counted(n)) for n in lab.nodes.values()]

        try:
            wait_until(lambda: found() == IMPLIED[name])
        except AssertionError:
            assert found() == IMPLIED[name]
        if name == "keys_mismatch_outer":
            shown = keyturn("show", "neighbors", "--dir", lab.nodes["node3"].directory).succeeded()
            assert "outer key 1 is neither the active-key nor an accept-key" in shown


def selection(container, *leaves):
    inside = "".join(leaves)
    return f'<rift xmlns="urn:keyturn:yang:rift"><{container}>{inside}</{container}></rift>'


def key(key_id, operation="merge", inside=""):
    entry = f'<key {OPERATION}="{operation}"><key-id>{key_id}</key-id>{inside}</key>'
    return f"<{KEY_CHAINS}><key-chain><name>rift</name>{entry}</key-chain></key-chains>"


def accept(operation, *ids):
    return "".join(f'<accept-key {OPERATION}="{operation}">{i}</accept-key>' for i in ids)


def test_the_guides_rollover_over_netconf_causes_no_flap_and_no_error(tmp_path):
    with Lab(chain_topology(3), tmp_path / "lab") as lab:
        nodes = lab.wait_until_up().nodes.values()
        sessions = [node.netconf() for node in nodes]

        def on_each_node_in_turn(content):
            for session in sessions:
                config = (
                    f'<config xmlns="urn:ietf:params:xml:ns:netconf:base:1.0">{content}</config>'
                )
                session.edit_config(target="running", config=config)

        def in_use():
            outer = {i for node in nodes for i in outer_keys(node).values()}
            return outer.union(*(ids for node in nodes for ids in origin_keys(node).values()))

        def mishaps():
            flaps = [link["flaps"] for node in nodes for link in node.rift()["interface"]]
            return flaps, [node.counters()[TOTAL] for node in nodes]

        wait_until(lambda: set(origin_keys(lab.nodes["node1"])) == {1, 2, 3}, "the whole database")
        before = mishaps()
        for container, old, new, after in [
            ("outer-authentication", 1, 2, {2, 300}),
            ("origin-authentication", 300, 70000, {2, 70000}),
        ]:
            material = (
                "<crypto-algorithm>hmac-sha-512</crypto-algorithm>"
                f"<key-string><keystring>new secret {new}</keystring></key-string>"
            )
            staged = selection(container, accept("merge", old, new))
            on_each_node_in_turn(key(new, "create", material) + staged)
            on_each_node_in_turn(selection(container, f"<active-key>{new}</active-key>"))
            wait_until(lambda after=after: in_use() == after, f"key {old} to leave the fabric")
            retired = selection(container, accept("delete", old, new))
            on_each_node_in_turn(key(old, "delete") + retired)
        for session in sessions:
            session.close_session()
        for node in nodes:
            heard = node.counters()[GOOD]
            wait_until(lambda node=node, heard=heard: node.counters()[GOOD] > heard, "a packet")
            for link in node.rift()["interface"]:
                assert (link["state"], link["security"]["accept-key-id"]) == ("three-way", [2])
        assert mishaps() == before
