"""A ring of model routers on a fake clock, each choosing its keys by its platform's rule.

It is light enough for years and a thousand nodes. Every write is judged at once.
"""

from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from math import inf
from random import Random

from keyturn.platforms import vendors
from keyturn.rollover.errors import FleetError, NodeError
from keyturn.rollover.fleet_view import FleetView
from keyturn.rollover.model import Abilities, ChainInfo, Clock, KeyInfo, NodeView, Reported
from keyturn.rollover.stores.store import SecretStore
from keyturn_datapath.keychain import Lifetime, Peer, Secret, Use, UseState
from tests.support.simulation import Killed

CHAIN, DAY, START = "core", 86_400, 1_800_000_000
ABILITIES = {
    "keyturn": Abilities(),
    "ietf": Abilities(native=False),
    "openconfig": Abilities(native=False, limits=vendors.OPENCONFIG, has_description=False),
    "junos": Abilities(native=False, limits=vendors.JUNOS, start_only=True, confirm_timeout=60),
}
TOLERANCE = 3600


class Store(SecretStore):
    def __init__(self):
        self.held, self.is_failing = {}, False

    def put(self, keys):
        if self.is_failing:
            raise FleetError("The store is down.")
        self.held |= {(key.key_id, key.secret.check_value): key.secret for key in keys}

    def get(self, chain, key_id, check_value):
        return self.held.get((key_id, check_value))


@dataclass
class Router:
    name: str
    platform: str
    chain: ChainInfo
    offset: float = 0.0
    is_up: bool = True
    #: What a confirmed commit goes back to, and when.
    undo: tuple | None = field(default=None)

    def sends(self, time):
        keys = [k for k in self.chain.keys.values() if time + self.offset in k.send]
        if self.platform in ("ietf", "openconfig"):  # The models leave it open, so take the worst.
            return min(keys, key=lambda key: key.send.start, default=None)
        return max(keys, key=lambda key: (key.send.start, key.id), default=None)

    def accepts(self, key, time):
        own, now = self.chain.keys.get(key.id), time + self.offset
        if own is None or own.check_value != key.check_value:
            return False
        if self.platform != "junos":
            return now in own.accept
        later = (k.send.start for k in self.chain.keys.values() if not k.send.never)
        end = min((start for start in later if start > own.send.start), default=inf)
        return not own.send.never and own.send.start - TOLERANCE <= now < end + TOLERANCE


class ModelFleet:
    """The `Nodes` of a run. `meddle()` is called ahead of each request."""

    def __init__(self, platforms, seed=0):
        self.random, self.time, self.store = Random(seed), float(START), Store()
        secret = self.store.held[1, Secret(b"first").check_value] = Secret(b"first")
        first = KeyInfo(1, "hmac-sha-256", Lifetime(START - DAY), check_value=secret.check_value)
        self.routers = [
            Router(f"n{number}", platform, ChainInfo(CHAIN, {1: first}))
            for number, platform in enumerate(platforms)
        ]
        self._places = {router.name: number for number, router in enumerate(self.routers)}
        self.meddle = lambda: None
        self.writes = self.locks = 0
        self.is_locked = False

    def neighbors(self, router):
        place, count = self._places[router.name], len(self.routers)
        return [self.routers[(place + step) % count] for step in (-1, 1)]

    def judge(self, routers):
        for router in routers:
            for far in self.neighbors(router):
                for sender, receiver in ((router, far), (far, router)):
                    key = sender.sends(self.time)
                    assert key and receiver.accepts(key, self.time), (self.time, sender, receiver)

    def sleep(self, seconds):
        """Stop at each instant at which some router's keys change."""
        end = self.time + seconds
        while self.time < end:
            edges = {
                edge - router.offset
                for router in self.routers
                for key in router.chain.keys.values()
                for edge in (key.send.start, key.send.end, key.accept.end)
            } | {router.undo[1] for router in self.routers if router.undo}
            coming = min((edge for edge in edges if edge > self.time), default=inf)
            self.time = min(end, coming + 0.001)
            for router in (
                each for each in self.routers if each.undo and each.undo[1] <= self.time
            ):
                router.chain, router.undo = router.undo[0], None
            if coming < end:
                self.judge(self.routers)

    def now(self):
        return self.time

    @contextmanager
    def locked(self, names=None):
        if self.is_locked:
            raise FleetError("Another session holds the lock.")
        self.is_locked, self.locks = True, self.locks + 1
        try:
            yield
        finally:
            self.is_locked = False
            for router in (each for each in self.routers if each.undo):
                router.chain, router.undo = router.undo[0], None

    def survey(self):
        lost = [NodeError(each.name, "unreachable.") for each in self.routers if not each.is_up]
        return [FleetView(tuple(self._view(each) for each in self.routers if each.is_up))], lost

    def read(self, chain, secrets=False, names=None):
        self.meddle()
        (fleet,), lost = self.survey()
        if lost:
            raise FleetError(*map(str, lost))
        return fleet

    def _view(self, router):
        chain, clock = router.chain, Clock(self.time + router.offset, router.offset)
        if router.platform == "openconfig":
            chain = chain.without_secrets()
        if router.platform == "junos":
            chain = replace(chain, accept_tolerance=TOLERANCE)
        view = NodeView(
            router.name, chain, clock, ABILITIES[router.platform], peer_names=(router.name,)
        )
        if router.platform != "keyturn":
            return view
        peers = tuple(
            Peer(far.name, True, far.sends(self.time).id) for far in self.neighbors(router)
        )
        state = UseState(router.sends(self.time).id, peers=peers, hold_time=3)
        return view.reporting(
            [Reported("ring", Use("ring", CHAIN, "ring", local_names=(router.name,)), state)]
        )

    def write(self, edits, done, confirmed=False):
        for name in self.random.sample(list(edits), len(edits)):
            self.meddle()
            router, wanted = self.routers[self._places[name]], edits[name][1].chain
            if not router.is_up:
                done(name, NodeError(name, "lost."))
                continue
            keys = {}
            for key in wanted.keys.values():
                value = (
                    key.secret.check_value if key.secret else router.chain.keys[key.id].check_value
                )
                assert (key.id, value) in self.store.held, (
                    "a node has a secret that the store lacks"
                )
                keys[key.id] = replace(key, secret=None, check_value=value)
            if confirmed:
                router.undo = router.chain, self.time + 60
            router.chain, self.writes = (
                replace(wanted, keys=keys, accept_tolerance=0),
                self.writes + 1,
            )
            self.judge([router])
            done(name, None)

    def confirm(self, names):
        """A kill between two confirmations is the window that the manual tells of."""
        self.meddle()
        for name in names:
            self.routers[self._places[name]].undo = None

    def rehearse(self, edits):
        pass

    def save(self, names):
        pass

    def kill_after(self, requests):
        left = iter(range(requests, -1, -1))

        def meddle():
            if next(left, None) == 0:
                raise Killed

        self.meddle = meddle
