"""The router's sockets and thread: all the I/O round the pure logic in `rift`."""

from keyturn_datapath.runtime.router import Prepared, Router

__all__ = ["Prepared", "Router"]
