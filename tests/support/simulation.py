"""Runs the fleet tools against real routers in memory, with kills and crashes at chosen points."""

from contextlib import contextmanager
from dataclasses import replace
from math import inf

import pytest

from keyturn.bindings.rift.uses import RiftReports
from keyturn.platforms.rift import rift_uses
from keyturn.rollover import rolling, syncing
from keyturn.rollover.auditing.audit import DEFAULT_HORIZON, audit
from keyturn.rollover.errors import FleetError, NodeError
from keyturn.rollover.fleet_view import FleetView
from keyturn.rollover.model import ChainInfo, Clock, KeyInfo, NodeView, Reported, place_name
from keyturn.rollover.planning.job import Request
from keyturn.rollover.run import Run
from keyturn_datapath.keychain import Algorithm, Key, KeyChain, UseState
from keyturn_datapath.rift import inspection
from keyturn_datapath.rift.config import KeySelection, NodeConfig
from keyturn_datapath.rift.refusal import Refusal
from keyturn_datapath.rift.selection import KeysInForce, resolve
from tests.support.fabric import Fabric

CHAIN = "rift"
#: Each node's level, and the nodes above it.
LINE = {"top": (2, []), "middle": (1, ["top"]), "leaf": (0, ["middle"])}
CLOS = {
    "spine1": (1, []),
    "spine2": (1, []),
    "leaf1": (0, ["spine1", "spine2"]),
    "leaf2": (0, ["spine1", "spine2"]),
}


class Killed(BaseException):
    """The tool's process ends here."""


def named(active, *accept):
    return KeySelection(CHAIN, active, frozenset(accept))


BY_LIFETIME = KeySelection(CHAIN)


def _links(config):
    return {each.name: each.outer for each in config.interfaces}


class _Router:
    """What RIFT's consumer asks of a router, answered by a member of a fabric."""

    def __init__(self, fabric, name):
        self.interface = lambda interface: fabric.interface(name, interface)
        self.ties = lambda: fabric.ties(name)
        self.origin_security = lambda: inspection.origin_security(fabric[name])
        self.three_way_neighbors = lambda: inspection.three_way_neighbors(fabric[name])
        self.database_version = lambda: inspection.database_version(fabric[name])


class Simulation:
    """The `Nodes` of a run. `before_request(simulation)` is called ahead of each read and edit."""

    def __init__(self, keys, outer=BY_LIFETIME, origin=BY_LIFETIME, shape=LINE, seed=0, links=None):
        self.fabric = fabric = Fabric(seed, jitter=0.002)
        self.left_out = set()
        self.before_request = lambda simulation: None
        self.after_commit = lambda simulation: None
        self.commits = 0
        self.markers = {name: {} for name in shape}
        self._hidden_secrets = False
        chains = {CHAIN: KeyChain.of(CHAIN, keys)} if keys else {}
        if not keys:
            outer = origin = KeySelection()
        for number, (name, (level, _)) in enumerate(shape.items(), 1):
            config = NodeConfig(number, name, level, outer=outer, origin=origin, chains=chains)
            fabric.add(name, config)
        for name, (_, above) in shape.items():
            for parent in above:
                fabric.connect(
                    name, parent, outer=(links or {}).get((name, parent), KeySelection())
                )

    def settle(self):
        self.fabric.run_until(self.fabric.all_three_way)
        self.fabric.run(0.5)
        return self

    def force(self, name, **edits):
        """Change a node's configuration, whatever that costs."""
        self.fabric.commit(name, protect_adjacencies=False, **edits)
        self.fabric.commit(name, protect_adjacencies=True)

    def wipe(self, name):
        """Put a node that has no keys in the place of one."""
        none = KeySelection()
        links = tuple(replace(each, outer=none) for each in self.fabric.config(name).interfaces)
        self.fabric.stop(name)
        self.force(name, chains={}, outer=none, origin=none, interfaces=links)
        self.markers[name] = {}
        self.sleep(4)
        self.fabric.start(name)

    def keys(self, name):
        chain = self.fabric.config(name).chains.get(CHAIN)
        return dict(chain.keys) if chain else {}

    def rollover(self, dry_run=False, secret_out=None, skip=(), **request):
        self.left_out = set(skip)
        options = rolling.Options(dry_run, None, secret_out, tuple(skip))
        run = Run(self)
        try:
            return run.report(lambda: rolling.roll(run, Request(CHAIN, **request), options))
        finally:
            self.left_out = set()

    def kill_after(self, commits, **request):
        """Begin a rollover, and end the tool once so many edits have been made."""
        last = self.commits + commits

        def kill(_):
            if self.commits == last:
                raise Killed

        self.before_request = kill
        with pytest.raises(Killed):
            self.rollover(**request)
        self.before_request = lambda simulation: None

    def sync(self, *hosts, source=None, secrets=(), readable=True):
        self._hidden_secrets = not readable
        run, request = Run(self), syncing.SyncRequest(hosts, (CHAIN,), source, secrets)
        return run.report(lambda: syncing.sync(run, request, False, None))

    def audit(self, max_age=None):
        return audit([self.read(CHAIN, secrets=True)], [], max_age, DEFAULT_HORIZON)

    @contextmanager
    def locked(self, names=None):
        yield

    def now(self):
        return self.fabric.now().wall

    def sleep(self, seconds):
        self.fabric.run(seconds)

    def rehearse(self, edits):
        pass

    def save(self, names):
        pass

    def read(self, chain, secrets=False, names=None):
        self.before_request(self)
        names = [name for name in self.fabric.members if name not in self.left_out]
        if down := [f"{name}: unreachable." for name in names if not self.fabric[name]]:
            raise FleetError(*down)
        return FleetView(tuple(self._view(n, secrets and not self._hidden_secrets) for n in names))

    def write(self, edits, done, confirmed=False):
        for name in self.fabric.random.sample(list(edits), len(edits)):
            self.before_request(self)
            self.fabric.run(self.fabric.random.choice((0, 0.001, 0.03)))
            if not self.fabric[name]:
                done(name, NodeError(name, "lost."))
                continue
            try:
                self._commit(name, edits[name][1])
            except Refusal as refusal:
                done(name, NodeError(name, f"refused: {refusal}", "invalid-value"))
            else:
                self.after_commit(self)
                done(name, None)

    def _view(self, name, secrets):
        fabric, config, now = self.fabric, self.fabric.config(name), self.fabric.now(name)
        keys = {
            k.id: KeyInfo(
                k.id,
                k.algorithm.value,
                k.send,
                k.accept,
                k.revoked,
                self.markers[name].get(k.id),
                k.secret.check_value,
                k.secret if secrets else None,
            )
            for k in self.keys(name).values()
        }
        reports = RiftReports(_Router(fabric, name))
        uses = rift_uses(config.system_id, config.outer, config.origin, _links(config))

        def state(use):
            if use.flooded:
                return reports.of_origin()
            return reports.of_link(use.name, True) if use.signs else UseState()

        chain = ChainInfo(CHAIN, keys, exists=CHAIN in config.chains)
        node = NodeView(name, chain, Clock(now.wall, fabric.members[name].wall_offset))
        return node.reporting(Reported("rift", use, state(use)) for use in uses)

    def _commit(self, name, view):
        held = self.keys(name)

        def key(info):
            old = held.get(info.id)
            same = old and old.secret.check_value == info.check_value
            secret = old.secret if same else info.secret
            algorithm = Algorithm(info.algorithm)
            return Key(info.id, algorithm, secret, info.send, info.accept, info.revoked)

        keys = view.chain.keys.values()
        written = {place_name(place): each for place, each in view.selections.items()}
        self.fabric.commit(
            name,
            chains={CHAIN: KeyChain.of(CHAIN, map(key, keys))} if view.chain.exists else {},
            outer=written["outer"],
            origin=written["origin"],
            interfaces=tuple(
                replace(each, outer=written[f"interface {each.name}"])
                for each in self.fabric.config(name).interfaces
            ),
        )
        self.markers[name] = {k.id: k.replaces for k in keys if k.replaces is not None}
        self.commits += 1

    def marked(self):
        return any(self.markers.values())


def refused_pairs(fabric):
    """Each sender whose key some receiver refuses, now or at any later time if nothing changes.

    It judges by the routers' own configurations and clocks, those of stopped routers included.
    """
    members = fabric.members
    now = fabric.now().wall
    edges = {
        edge - member.wall_offset
        for member in members.values()
        for chain in member.config.chains.values()
        for key in chain.keys.values()
        for edge in (key.send.start, key.send.end, key.accept.start, key.accept.end)
    }
    selections = {(name, None): resolve(m.config.origin) for name, m in members.items()}
    pairs = [(a, b) for a in selections for b in selections if a != b]
    pairs += [ends for wire in fabric.wires for ends in (wire.ends, wire.ends[::-1])]
    for name, member in members.items():
        for each in member.config.interfaces:
            selections[name, each.name] = resolve(member.config.outer, each.outer)
    for time in (now, *sorted(edge + 0.001 for edge in edges if now < edge < inf)):
        keys = {
            (name, place): KeysInForce(
                selection,
                members[name].config.chains.get(selection.key_chain),
                time + members[name].wall_offset,
            )
            for (name, place), selection in selections.items()
        }
        for sender, receiver in pairs:
            sent = keys[sender].send
            if sent is None or not sent.signs_like(keys[receiver].accepted(sent.id)):
                yield sender, receiver, sent and sent.id, time - now
