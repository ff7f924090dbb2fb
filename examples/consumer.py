"""A consumer of keys: a signed UDP heartbeat between two nodes.

    keyturn serve --dir DIR --component examples/consumer.py:Heartbeat

A packet is a key id in one octet, the sender's time, and a fingerprint of both.
"""

import hmac
import socket
import threading
import time
from pathlib import Path

from keyturn.api import (
    Algorithm,
    KeyConsumer,
    Limits,
    Peer,
    PreparedChange,
    Tag,
    Use,
    UseState,
    YangError,
)

TOP = "example-heartbeat:heartbeat"
INTERVAL, HOLD_TIME = 0.2, 3
LIMITS = Limits(1, 255, algorithms=frozenset({Algorithm.HMAC_SHA_256, Algorithm.HMAC_SHA_512}))


class Heartbeat(KeyConsumer):
    name = "heartbeat"
    yang_files = (Path(__file__).with_name("example-heartbeat.yang"),)
    configured_by = (TOP,)
    link = None  # The socket, the peer's address and the chain, swapped together.
    heard = None  # The peer's key, and when it came.
    refused = 0

    def uses(self, config):
        if own := config.get(TOP):
            names = (f"{own['address']}:{own['port']}",)
            yield Use("udp", own["key-chain"], "heartbeat", LIMITS, names)

    def prepare_keys(self, change):
        self.check_keys(change)  # Refuses what LIMITS leaves out, and a key that the peer needs.
        if not (own := change.config.get(TOP)):
            return PreparedChange(lambda: setattr(self, "link", None))
        here, there = (own["address"], own["port"]), (own["peer-address"], own["peer-port"])
        if not (self.link and (udp := self.link[0]).getsockname() == here):
            udp = socket.socket(type=socket.SOCK_DGRAM)
            udp.settimeout(INTERVAL / 4)
            try:
                udp.bind(here)
            except OSError as error:
                raise YangError(Tag.INVALID_VALUE, f"No heartbeat: {error.strerror}.") from None
        link = udp, there, change.chains[own["key-chain"]]
        return PreparedChange(lambda: setattr(self, "link", link))

    def report(self, use):
        if not (link := self.link):
            return UseState()
        keys, (key_id, when) = link[2].select(time.time()), self.heard or (None, None)
        is_up = when is not None and time.time() - when < HOLD_TIME
        return UseState(
            send_key_id=keys.send and keys.send.id,
            accept_key_ids=tuple(keys.accept),
            peers=(Peer("{}:{}".format(*link[1]), is_up, key_id if is_up else None, when),),
            down_reason=None if is_up else "No heartbeat verifies.",
            hold_time=HOLD_TIME,
            errors=self.refused,
        )

    async def start(self):
        self.stopping = threading.Event()
        threading.Thread(target=self.run, daemon=True).start()

    async def stop(self):
        self.stopping.set()

    def run(self):
        due = 0
        while not self.stopping.wait(0 if self.link else INTERVAL):
            if not (link := self.link):
                continue
            udp, peer, chain = link
            try:
                if time.time() >= due and (key := chain.select(time.time()).send):
                    due, body = time.time() + INTERVAL, bytes([key.id]) + time.time_ns().to_bytes(8)
                    udp.sendto(body + key.fingerprint(body), peer)
                self.receive(udp.recv(1500), (self.link or link)[2])
            except OSError:  # Nothing came, or there is no route to the peer.
                continue

    def receive(self, packet, chain):
        key = chain.select(time.time()).accept.get(packet[0]) if packet else None
        if key and hmac.compare_digest(key.fingerprint(packet[:9]), packet[9:]):
            self.heard = key.id, time.time()
        else:
            self.refused += 1
