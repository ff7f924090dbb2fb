"""RIFT-Python's topology files, and the levels and routes that RFC 9692 implies for each.

A route is written "type metric interface...". The default routes of both families are alike, and
local prefixes are as the file lists them, so `implied` adds those.
"""

import yaml

from harness.paths import SHARED
from keyturn.lab.reader import read_topology

FOLDER = SHARED / "topologies"
DISCARD, VIA_IF1 = "discard 0", "south-prefix 2 if1"


def _line(top, middle):
    return {
        "node1": (2, DISCARD, dict.fromkeys(top, "north-prefix 2 if1") | _via("3 if1", middle)),
        "node2": (1, VIA_IF1, _via("2 if2", middle)),
        "node3": (0, VIA_IF1, {}),
    }


def _via(way, prefixes):
    return dict.fromkeys(prefixes, f"north-prefix {way}")


def _two_by_two_by_two(prefixes):
    """Two cores over two pods of two aggregation nodes and two edges, by system id."""
    pods = {(101, 102): (1001, 1002), (201, 202): (2001, 2002)}

    def links(node, others):
        return " ".join(f"if_{node}_{other}" for other in sorted(others))

    def routes(node, metric, hops_to):
        hops = {}
        for edge, first in hops_to.items():
            for prefix in prefixes.get(edge, ()):
                hops.setdefault(prefix, set()).update(first)
        return {prefix: f"north-prefix {metric} {links(node, hops[prefix])}" for prefix in hops}

    over = {edge: aggs for aggs, edges in pods.items() for edge in edges}
    nodes = {f"core_{core}": (24, DISCARD, routes(core, 3, over)) for core in (1, 2)}
    for aggs, edges in pods.items():
        for agg in aggs:
            below = routes(agg, 2, {edge: [edge] for edge in edges})
            nodes[f"agg_{agg}"] = (23, f"south-prefix 2 {links(agg, (1, 2))}", below)
        for edge in edges:
            nodes[f"edge_{edge}"] = (0, f"south-prefix 2 {links(edge, aggs)}", {})
    return nodes


def _configured_levels():
    blocks = {1001: "1.1", 1002: "1.2", 2001: "2.1", 2002: "2.2"}
    own = {edge: [f"{block}.{i}.0/24" for i in (1, 2, 3, 4)] for edge, block in blocks.items()}
    return _two_by_two_by_two({edge: [*own[edge], "99.99.99.0/24"] for edge in own})


def _zero_touch():
    """Edges 1002 and 2001 have no leaf flag. The latter is cabled to core 1 too, so it rises to
    the level below, where core 2 cannot reach it, and core 1 disaggregates its prefix."""
    own = {1001: ["1.1.165.44/30"], 1002: ["1.2.170.116/30"], 2002: ["2.2.74.228/30"]}
    nodes, risen = _two_by_two_by_two(own), "2.1.69.80/30"
    nodes["edge_1002"] = (22, *nodes["edge_1002"][1:])
    nodes["edge_2001"] = (23, "south-prefix 2 if_2001_1", {})
    nodes["core_1"][2][risen] = "north-prefix 2 if_1_2001"
    for agg in (101, 102, 201, 202):
        nodes[f"agg_{agg}"][2][risen] = f"south-prefix 3 if_{agg}_1"
    return nodes


_KEYED = _line(["2.2.2.2/32"], ["3.3.3.3/32"])
#: For each node: its level, its default route, and the other routes that it learns.
_IMPLIED = {
    "2n_l0_l1": {
        "node1": (1, DISCARD, _via("2 if1", ["2.2.1.0/24"]) | _via("3 if1", ["2.2.2.2/32"])),
        "node2": (0, VIA_IF1, {}),
    },
    "2n_un_l1": {"node1": (1, DISCARD, {}), "node2": (0, VIA_IF1, {})},
    "3n_l0_l1_l2": _line(["2.2.2.2/32", "2222:2222::/128"], ["3.3.3.3/32", "3333:3333::/128"]),
    "keys_match": _KEYED,
    "keys_match_inherit": _KEYED,
    "keys_mismatch_origin": _KEYED | {"node3": (0, None, {})},
    "keys_mismatch_outer": _line(["2.2.2.2/32"], []) | {"node3": (0, None, {})},
    "multi_neighbor": {f"node{level + 1}": (level, None, {}) for level in range(3)},
    "real_1+real_2": {
        "real1": (1, DISCARD, _via("2 veth-a1 veth-b1", ["88.88.2.1/32"])),
        "real2": (0, "south-prefix 2 veth-a2 veth-b2", {}),
    },
    "two_by_two_by_two": _configured_levels(),
    "two_by_two_by_two_ztp": _zero_touch(),
}
#: The two "real" files are the ends of one pair of links.
NAMES = tuple(_IMPLIED)


def write_topology(name, directory, passive=()):
    """Copy a topology with only the given nodes passive, and return the file."""
    first, *others = (yaml.safe_load((FOLDER / f"{n}.yaml").read_text()) for n in name.split("+"))
    for other in others:
        first["shards"][0]["nodes"] += other["shards"][0]["nodes"]
    for node in first["shards"][0]["nodes"]:
        node["passive"] = node["name"] in passive
    file = directory / "topology.yaml"
    file.write_text(yaml.safe_dump(first))
    return file


def implied(name, file):
    """Each node's level and whole table."""
    nodes, expected = read_topology(file).nodes, {}
    for node, (level, default, learnt) in _IMPLIED[name].items():
        own = {str(p): f"local-prefix {metric}" for p, metric in nodes[node].prefixes.items()}
        defaults = dict.fromkeys(["0.0.0.0/0", "::/0"], default) if default else {}
        expected[node] = (level, defaults | learnt | own)
    return expected
