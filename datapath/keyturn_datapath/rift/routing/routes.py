"""Routes, and the choice between two offers of one prefix (RFC 9692, 6.6 and 6.8.1)."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

from keyturn_datapath.rift.prefix import Prefix

_NAMED_NODES = 8


class RouteType(IntEnum):
    """The lower value is preferred."""

    DISCARD = 2
    LOCAL_PREFIX = 3
    NORTH_PREFIX = 6
    NORTH_EXTERNAL_PREFIX = 7
    SOUTH_PREFIX = 8
    SOUTH_EXTERNAL_PREFIX = 9
    NEGATIVE_SOUTH_PREFIX = 10

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", "-")


#: The types of the routes that are learnt from the north or an east-west neighbor.
NORTHBOUND = (RouteType.SOUTH_PREFIX, RouteType.SOUTH_EXTERNAL_PREFIX)


class NextHop(NamedTuple):
    interface: str
    neighbor: int
    #: None for an IPv6 route over a link that has only IPv4, which cannot carry it.
    address: str | None
    #: None on a link of unicast addresses.
    device: str | None


@dataclass(frozen=True, slots=True, eq=False)
class Route:
    """The prefixes that are reached alike share one route, so it does not hold the prefix."""

    type: RouteType
    metric: int
    #: Sorted. Without any, traffic is dropped, unless the prefix is local.
    next_hops: tuple[NextHop, ...]
    #: How the prefix was learnt, as the start of a sentence that the advertisers end.
    source: str
    advertisers: frozenset[int] = frozenset()
    #: The best of the offers that lost.
    runner_up: "Route | None" = None

    @property
    def reason(self) -> str:
        """Why this route was chosen."""
        loser = self.runner_up
        if loser is None:
            return f"{self._story()}."
        if loser.type is self.type:
            verdict = f"its metric is {loser.metric}, against {self.metric}"
        else:
            verdict = f"{self.type.label} is preferred to {loser.type.label}"
        story = loser._story()
        return f"{self._story()}. Also {story[0].lower()}{story[1:]}, which lost: {verdict}."

    def _story(self) -> str:
        return f"{self.source} {_name_nodes(self.advertisers)}" if self.advertisers else self.source


def _name_nodes(system_ids: Iterable[int]) -> str:
    names = [str(system_id) for system_id in sorted(system_ids)]
    if len(names) > _NAMED_NODES:
        names[_NAMED_NODES - 1 :] = [f"{len(names) - _NAMED_NODES + 1} more"]
    return f"nodes {', '.join(names[:-1])} and {names[-1]}" if names[1:] else f"node {names[0]}"


class Table:
    """Keeps the best of the routes offered for each prefix."""

    def __init__(self) -> None:
        self.routes: dict[Prefix, Route] = {}
        self._verdicts: dict[tuple[Route, Route], Route] = {}

    def offer(self, prefix: Prefix, route: Route) -> None:
        held = self.routes.setdefault(prefix, route)
        if held is not route:
            verdict = self._verdicts.get((held, route))
            if verdict is None:
                verdict = self._verdicts[held, route] = _choose(held, route)
            self.routes[prefix] = verdict


def _choose(a: Route, b: Route) -> Route:
    if (a.type, a.metric) > (b.type, b.metric):
        a, b = b, a
    if (a.type, a.metric) < (b.type, b.metric):
        return replace(a, runner_up=_runner_up(a.runner_up, b))
    return replace(
        a,
        next_hops=tuple(sorted({*a.next_hops, *b.next_hops})),
        advertisers=a.advertisers | b.advertisers,
        runner_up=_runner_up(a.runner_up, b.runner_up),
    )


def _runner_up(a: Route | None, b: Route | None) -> Route | None:
    best = _choose(a, b) if a and b else a or b
    return replace(best, runner_up=None) if best and best.runner_up else best


class Covers:
    """Finds the longest of some prefixes that holds another."""

    def __init__(self, prefixes: Iterable[Prefix]) -> None:
        self._prefixes = set(prefixes)
        self._lengths = sorted({prefix.length for prefix in self._prefixes}, reverse=True)

    def longest(self, prefix: Prefix, at_most: int) -> Prefix | None:
        for length in self._lengths:
            if length <= at_most:
                cover = Prefix(prefix.version, prefix.address, length).network()
                if cover in self._prefixes:
                    return cover
        return None
