"""Joins the key chains and the router to the node's commits, reads, rpcs and notifications."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from keyturn.bindings.chain_config import ChainChanges, Chains
from keyturn.bindings.chain_model import ChainModel
from keyturn.bindings.chain_replies import ChainReplies
from keyturn.bindings.chain_state import ChainState
from keyturn.bindings.interface_state import InterfaceState
from keyturn.bindings.key_wrap import Rewrapper, read_key_encryption_key
from keyturn.bindings.notes import Notes
from keyturn.bindings.notifications import Notifications
from keyturn.bindings.refusals import as_error
from keyturn.bindings.rift_config import ConfiguredRift, RiftReader
from keyturn.bindings.rift_state import RiftState
from keyturn.bindings.route_state import RouteState
from keyturn.bindings.system_state import register_system_state
from keyturn.bindings.watcher import Watcher
from keyturn.datastore.commit import Cause, Commit, Participant
from keyturn.engine.tree import Node
from keyturn.operations.operations import Call, Operations
from keyturn_datapath.keychain import Secret
from keyturn_datapath.rift.checks import Change
from keyturn_datapath.rift.config import NodeConfig
from keyturn_datapath.rift.refusal import Refusal
from keyturn_datapath.runtime import Prepared, Router


@dataclass(frozen=True)
class _Plan:
    """What a commit changes. `routing` is None where the router has nothing to do with it."""

    chains: ChainChanges
    rift: ConfiguredRift
    routing: tuple[NodeConfig | None, Change] | None


class Bindings(Participant):
    """Make one before the operations start. It owns the router, which runs until `stop`."""

    def __init__(self, operations: Operations, key_encryption_key: Path) -> None:
        self._schema = schema = operations.schema
        self._kek_file = key_encryption_key
        self._model = ChainModel(schema)
        self._chains = Chains(self._model)
        self._reader = RiftReader(schema)
        self._rift = ConfiguredRift()
        self._notes = notes = Notes(
            operations.datastores.running.notes, operations.writes.save_notes
        )
        notifications = Notifications(schema, operations.events)
        self._watcher = Watcher(self._chains, notes, notifications, self._signs_packets)
        self._router = Router(self._watcher.router_event, notes.last_sent())
        self._chain_state = ChainState(self._chains, self._router, notes)
        self._replies = ChainReplies(self._chains, self._router_turn)

        state = operations.state
        state.caches[self._model.chain] = self._replies.content
        self._chain_state.register(state)
        RiftState(schema, self._router).register(state)
        RouteState(schema, self._router).register(state)
        InterfaceState(schema, lambda name: self._rift.interfaces.get(name)).register(state)
        register_system_state(schema, state)
        operations.handlers[schema / "keyturn-rift:clear-statistics"] = self._clear_statistics
        operations.join(self)

    async def start(self) -> None:
        """Start the router's and the watcher's threads. Call it before the first commit."""
        self._router.start()
        self._watcher.start()

    async def stop(self) -> None:
        """Tell the neighbors and end both threads. Call it before the operations close."""
        self._router.stop()
        self._watcher.stop()

    def rewrite(self, old: Node, new: Node) -> Node:
        return Rewrapper(self._model, self._kek(old), self._kek(new)).rewrite(old, new)

    def check(self, commit: Commit) -> None:
        if routing := self._plan(commit).routing:
            with self._refusing():
                self._router.check(*routing)

    def check_startup(self, commit: Commit) -> None:
        """Refuse to save what would stop the next start."""
        self.check(replace(commit, cause=Cause.START))

    def prepare(self, commit: Commit) -> Prepared:
        plan = self._plan(commit)
        commit.notes |= self._notes.for_commit(plan.chains)
        routing = None
        if plan.routing:
            with self._refusing():
                routing = self._router.prepare(*plan.routing)
        return Prepared(partial(self._apply, plan, routing), routing.abort if routing else _nothing)

    def _apply(self, plan: _Plan, routing: Prepared | None) -> None:
        self._chains.apply(plan.chains)
        for name in self._notes.apply(plan.chains):
            self._router.forget_last_sent(name)
        rebound = self._rift.chain_names ^ plan.rift.chain_names
        self._rift = plan.rift
        if routing:
            routing.apply()
        for name in (*plan.chains.chains, *rebound):
            self._chain_state.forget(name)
            self._replies.forget(name)
        if rescheduled := plan.chains.chains.keys() - plan.chains.same_schedule:
            self._watcher.chains_edited(rescheduled)

    def _kek(self, root: Node) -> Secret | None:
        """Return the key that wraps a tree's secrets. The file is read when wrapping begins."""
        if not self._model.wraps_secrets(root):
            return None
        return self._chains.kek or read_key_encryption_key(self._model, self._kek_file)

    def _plan(self, commit: Commit) -> _Plan:
        changes = self._chains.plan(commit.new, self._kek(commit.new), commit.time)
        if commit.cause is Cause.START:
            for name, configured in changes.chains.items():
                if configured and (modified := self._notes.modified(name)) is not None:
                    changes.chains[name] = replace(configured, modified=modified)
        rift = self._reader.read(commit.new, self._rift)
        if rift is self._rift and rift.chain_names.isdisjoint(changes.chains):
            return _Plan(changes, rift, None)
        before = ((name, self._chains.by_name.get(name)) for name in rift.chain_names)
        after = ((name, self._chains.after(changes, name)) for name in rift.chain_names)
        chains = {name: configured.chain for name, configured in after if configured}
        change = Change(
            protect=commit.cause is Cause.REQUEST,
            rewritten=changes.rewritten,
            changed_keys=changes.key_ids,
            previous_chains={name: configured.chain for name, configured in before if configured},
        )
        return _Plan(changes, rift, (rift.config and replace(rift.config, chains=chains), change))

    @contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            yield
        except Refusal as refusal:
            raise as_error(self._schema, self._model, refusal) from None

    def _router_turn(self, chain: str) -> int | None:
        return self._router.turn if chain in self._rift.chain_names else None

    def _signs_packets(self, chain: str) -> bool:
        rift = self._rift
        if rift.config is None or chain not in rift.chain_names:
            return False
        return rift.config.origin.key_chain == chain or bool(
            self._router.interfaces_on_chain(chain)
        )

    async def _clear_statistics(self, call: Call) -> None:
        self._router.clear_statistics(call.input.get(call.path[-1].schema / "interface"))


def _nothing() -> None:
    """Undo a commit that the router had no part in."""
