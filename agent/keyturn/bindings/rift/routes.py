"""The router's routes as state."""

from collections.abc import Mapping

from keyturn.bindings.values import address
from keyturn.engine.entries import Entries
from keyturn.engine.paths import Key
from keyturn.engine.schema import Schema
from keyturn.engine.tree import NOTHING, Node, build
from keyturn.engine.view import Cursor, StateProviders
from keyturn_datapath.rift.prefix import Prefix
from keyturn_datapath.rift.routing import Route
from keyturn_datapath.runtime import Router


class RouteState:
    def __init__(self, schema: Schema, router: Router) -> None:
        self._router = router
        self._rift = schema / "keyturn-rift:rift"
        self._route = self._rift / "route"
        # The router's table never changes once made, so one rendering serves until the next.
        self._latest: tuple[Mapping[Prefix, Route], Node] = {}, NOTHING

    def register(self, state: StateProviders) -> None:
        state.provide(self._rift, ["route"], self._routes)

    def _routes(self, cursor: Cursor) -> Node:
        routes, (known, node) = self._router.routes(), self._latest
        if routes is not known:
            cursor.view.spend(len(routes))
            node = build(self._rift, {"route": self._entries(routes)})
            self._latest = routes, node
        return node

    def _entries(self, routes: Mapping[Prefix, Route]) -> Entries:
        # Prefixes that are reached alike share one route.
        shared = {route: self._without_prefix(route) for route in set(routes.values())}
        entries: dict[Key, Node] = {}
        for prefix in sorted(routes):
            text = str(prefix)
            entries[text,] = Node({self._route.keys[0]: text, **shared[routes[prefix]]})
        return Entries.of(entries, ordered=True)

    def _without_prefix(self, route: Route) -> Node:
        hops = [
            {"interface": hop.interface, "address": hop.address and address(hop.address)}
            for hop in route.next_hops
        ]
        members = {
            "type": route.type.label,
            "metric": route.metric,
            "next-hop": hops,
            "reason": route.reason,
        }
        return build(self._route, members)
