"""The demonstration: keys set over NETCONF sign real packets, and RESTCONF shows it."""

from .node import DemoError
from .steps import run

__all__ = ["DemoError", "run"]
