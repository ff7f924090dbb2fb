"""Routes and southbound advertisements, as pure functions of the TIE database."""

from keyturn_datapath.rift.routing.decision import adjacencies
from keyturn_datapath.rift.routing.planner import Planner
from keyturn_datapath.rift.routing.routes import NextHop, Route, RouteType

__all__ = ["NextHop", "Planner", "Route", "RouteType", "adjacencies"]
