"""Fabrics in memory for the routing tests: drawn by hand, or Clos."""

from itertools import pairwise, product

from keyturn_datapath.rift.config import LevelFlag, NodeConfig, Transport
from keyturn_datapath.rift.prefix import Prefix
from tests.support.fabric import Fabric, key, keyed

TOP, LEAF = LevelFlag.TOP_OF_FABRIC, LevelFlag.LEAF
DEFAULT, A, B, C = "0.0.0.0/0", "10.1.0.0/16", "10.2.0.0/16", "10.3.0.0/16"


def routes(fabric, name):
    return fabric[name].routing.outcome.routes


def table(fabric, name, version=4):
    """A node's routes, as prefix -> "type metric interface..."."""
    return {
        str(prefix): " ".join([r.type.label, str(r.metric), *(h.interface for h in r.next_hops)])
        for prefix, r in routes(fabric, name).items()
        if prefix.version == version
    }


def metrics(texts, metric=1):
    return {Prefix.parse(text): metric for text in texts.split()}


def drawn(levels, links, **prefixes):
    """A converged fabric under one key. `levels` is name -> level, with system ids from 1 in that
    order. `links` is "a-b a,b-c,d", where lists are joined each to each, on IPv4 and IPv6."""
    fabric = Fabric()
    for number, (name, level) in enumerate(levels.items(), 1):
        config = NodeConfig(number, name, level, prefixes=metrics(prefixes.get(name, "")))
        fabric.add(name, keyed(config, key(1)))
    for link in links.split():
        for pair in product(*(side.split(",") for side in link.split("-"))):
            fabric.connect(*pair, transport=Transport())
    fabric.run(5)
    return fabric


class Clos(Fabric):
    """Pods of `leaves` and `spines` under `planes` planes of `tops` nodes each. Spine i belongs to
    plane i modulo `planes`, and rings join the planes. With `tops` 0 the spines are the top.
    Only the top and the leaves are told what they are, unless `zero_touch` is False."""

    def __init__(self, pods, leaves, spines, planes=1, tops=2, zero_touch=True, **faults):
        super().__init__(**faults)
        #: Each node's place in the cabling: 0 for a leaf, 1 for a spine, 2 for the top.
        self.height = {}
        top = [[self._add(f"t{p}.{i}", 2, TOP) for i in range(tops)] for p in range(planes)]
        for ring in zip(*top, strict=True):
            for pair in pairwise([*ring, ring[0]] if planes > 2 else ring):
                self.connect(*pair)
        level = TOP if not tops else None if zero_touch else 23
        for pod in range(pods):
            above = [self._add(f"s{pod}.{i}", 1, level) for i in range(spines)]
            below = [self._add(f"l{pod}.{i}", 0, LEAF) for i in range(leaves)]
            uplinks = [(s, t) for i, s in enumerate(above) for t in top[i % planes]]
            for pair in (*uplinks, *product(below, above)):
                self.connect(*pair)

    def _add(self, name, height, level):
        number = len(self.members) + 1
        own = f"10.{number >> 8}.{number & 255}.0/24 fd00::{number:x}/128" if height == 0 else ""
        self.add(name, NodeConfig(number, name, level, prefixes=metrics(own)))
        self.height[name] = height
        return name
