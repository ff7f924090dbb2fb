"""A judge of a Clos fabric's routes that knows only its cabling, and follows every next hop."""

from collections import defaultdict
from dataclasses import dataclass, field

from keyturn_datapath.rift.prefix import Prefix
from keyturn_datapath.rift.routing import RouteType
from tests.support.clos import routes


@dataclass
class Verdict:
    faults: list = field(default_factory=list)
    #: The ordered leaf pairs that a valley-free path joins.
    joined: int = 0
    #: Those of them that lose traffic to a plane that no ring tells of the destination.
    untold: int = 0


def judge(fabric):
    """A pair that no valley-free path joins may be dropped, but must not loop."""
    cabling, verdict = _Cabling(fabric), Verdict()
    leaves = [name for name, height in fabric.height.items() if height == 0 and fabric[name]]
    above = {leaf: cabling.ancestors(leaf) for leaf in leaves}
    for target in leaves:
        fates = {prefix: {} for prefix in fabric.config(target).prefixes}
        for source in leaves:
            shared = above[source] & above[target] if source != target else set()
            verdict.joined += bool(shared)
            ends = set().union(*(cabling.follow(source, *each) for each in fates.items()))
            if not ends or not (shared or "a loop" in ends):
                continue
            if "a loop" not in ends and cabling.untold(source, target, shared) >= ends:
                verdict.untold += 1
            else:
                verdict.faults.append(f"{source} to {target}: {sorted(ends)}")
    return verdict


class _Cabling:
    def __init__(self, fabric):
        self._fabric = fabric
        wires = (w.ends for w in fabric.wires if w.carrying and all(fabric[n] for n, _ in w.ends))
        self._far = {end: far[0] for ends in wires for end, far in (ends, ends[::-1])}
        self._up, self._down, self._beside = sides = [defaultdict(set) for _ in range(3)]
        for (name, _), far in self._far.items():
            rise = fabric.height[far] - fabric.height[name]
            sides[0 if rise > 0 else 1 if rise else 2][name].add(far)

    def parents(self, name):
        """Those that may carry traffic. Leaves offer no level, so a zero-touch spine that is cut
        off from the top has none."""
        configs = ((parent, self._fabric.config(parent)) for parent in self._up[name])
        return {
            parent
            for parent, config in configs
            if not config.overload and (config.configured_level or self._up[parent])
        }

    def ancestors(self, leaf):
        return self.parents(leaf).union(*map(self.parents, self.parents(leaf)))

    def untold(self, source, target, shared):
        """The top nodes over a spine of `source` that has no way to learn that `target` exists.

        The news travels round a ring (RFC 9692, 5.4), or by reflection within a plane.
        """
        told, fresh = set(), {top for spine in self._up[target] for top in self._up[spine]}
        while fresh:
            told |= fresh
            fresh = {far for top in fresh for far in self._beside[top]} - told
        tops = (name for name in shared if self._fabric.height[name] == 2)
        told |= {other for top in tops for spine in self._down[top] for other in self._up[spine]}
        planes = (self.parents(spine) for spine in self.parents(source))
        return {top for plane in planes if plane.isdisjoint(told) for top in plane}

    def follow(self, name, prefix, fates):
        """Where traffic from a node goes astray: the nodes that drop it, or "a loop"."""
        if name not in fates:
            fates[name] = {"a loop"}
            held = routes(self._fabric, name)
            # The leaves' prefixes do not overlap, so the longest match is one of these two.
            route = held.get(prefix) or held.get(Prefix(prefix.version, 0, 0))
            ends = set()
            if route is None or not (route.next_hops or route.type is RouteType.LOCAL_PREFIX):
                ends.add(name)
            for hop in route.next_hops if route else ():
                far = self._far.get((name, hop.interface))
                ends |= self.follow(far, prefix, fates) if far else {f"a dead link of {name}"}
            fates[name] = ends
        return fates[name]
