"""A neighbor for a real node, on loopback, whose packets owe nothing to the router's code."""

import select
import socket
import threading
import time
from collections import deque
from contextlib import suppress

from harness.rift_wire import ALL_ONES, lie, unwrap, wrap

HOST = "127.0.0.1"
NODE_ID, NEIGHBOR_ID = 1, 2


def node_configuration(links, keys, outer, origin):
    """A spine with `keys` as the chain `c`. Each link has its LIE ports, then its flood port."""
    addresses = {"lie-rx-address": [HOST], "lie-tx-address": [HOST]}
    leaves = ("lie-rx-port", "lie-tx-port", "flood-port")
    return {
        "ietf-key-chain:key-chains": {"key-chain": [{"name": "c", "key": keys}]},
        "ietf-interfaces:interfaces": {
            "interface": [{"name": name, "type": "iana-if-type:other"} for name in links]
        },
        "keyturn-rift:rift": {
            "system-id": str(NODE_ID),
            "configured-level": 1,
            "outer-authentication": {"key-chain": "c", **outer},
            "origin-authentication": {"key-chain": "c", **origin},
            "interface": [
                {"name": name, "transport": addresses | dict(zip(leaves, ports, strict=True))}
                for name, ports in links.items()
            ],
        },
    }


class Neighbor:
    """A context manager. It is a leaf, and sends a LIE each second while it has a `key`."""

    def __init__(self, node_lie_port, node_flood_port, holdtime=3):
        self.key = None
        self.holdtime = holdtime
        #: What the node sent, as (monotonic time, whether a LIE, `Unwrapped`).
        self.heard = deque(maxlen=10_000)
        self.nonce = 0
        #: The node's ports, by whether they are for LIEs.
        self.ports = {True: node_lie_port, False: node_flood_port}
        self._lies, self._floods = (socket.socket(type=socket.SOCK_DGRAM) for _ in range(2))
        for sock in (self._lies, self._floods):
            sock.bind((HOST, 0))
        self._stopping = False
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *exception):
        self._stopping = True
        self._thread.join()
        self._lies.close()
        self._floods.close()

    def node_configuration(self, keys, outer, origin):
        """The JSON that joins a node to this neighbor, on the interface `e`."""
        ports = (self.ports[True], self._lies.getsockname()[1], self.ports[False])
        return node_configuration({"e": ports}, keys, outer, origin)

    def lie(self, **fields):
        port, reflected = self._floods.getsockname()[1], (NODE_ID, 1) if self.nonce else None
        return lie(NEIGHBOR_ID, 0, port, reflected, holdtime=self.holdtime, **fields)

    def wrap(self, body, lifetime=ALL_ONES, number=0):
        return wrap(body, self.key, number, 1, self.nonce, lifetime)

    def send(self, datagram, as_lie=True, ttl=1):
        with socket.socket(type=socket.SOCK_DGRAM) as sock:
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, ttl)
            sock.sendto(datagram, (HOST, self.ports[as_lie]))

    def _run(self):
        hello_at = 0
        while not self._stopping:
            for sock in select.select([self._lies, self._floods], [], [], 0.05)[0]:
                with suppress(ConnectionError):
                    packet = unwrap(sock.recv(65535))
                    self.heard.append((time.monotonic(), sock is self._lies, packet))
                    if sock is self._lies and packet.local != self.nonce:
                        self.nonce, hello_at = packet.local, 0
            if self.key and time.monotonic() >= hello_at:
                hello_at = time.monotonic() + 1
                self.send(self.wrap(self.lie()))
