"""Joins the router to the node's keys, reads, rpcs and notifications."""

import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from random import Random

from keyturn.bindings.keychain.changes import KeyChange, SendKeyChange
from keyturn.bindings.keychain.consumer import KeyConsumer, PreparedChange
from keyturn.bindings.keychain.model import ChainModel
from keyturn.bindings.modules import RIFT_MODULES
from keyturn.bindings.rift.config import ConfiguredRift, RiftReader
from keyturn.bindings.rift.interfaces import InterfaceState
from keyturn.bindings.rift.notifications import RiftNotifications
from keyturn.bindings.rift.refusals import as_error
from keyturn.bindings.rift.routes import RouteState
from keyturn.bindings.rift.state import RiftState
from keyturn.bindings.rift.uses import RiftReports, of_default
from keyturn.components.component import Configuration, NodeContext
from keyturn.datastore.commit import Prepared
from keyturn.engine.tree import Node
from keyturn.engine.types import EMPTY
from keyturn.operations.operations import Call
from keyturn.platforms.rift import CONSUMER, rift_uses
from keyturn_datapath.keychain import KeyChain, KeyUsage, Use, UseState
from keyturn_datapath.rift.checks import Change
from keyturn_datapath.rift.clock import Now
from keyturn_datapath.rift.config import NodeConfig
from keyturn_datapath.rift.events import AdjacencyChanged, Event, SendKeyChanged
from keyturn_datapath.rift.handover import resume
from keyturn_datapath.rift.node import RiftNode
from keyturn_datapath.rift.refusal import Refusal
from keyturn_datapath.runtime import Router

_ORIGIN = "\0origin"
"""Stands for the origin key where an interface's name would, and can be no such name."""


class Rift(KeyConsumer):
    name = CONSUMER
    modules = RIFT_MODULES
    configured_by = ("keyturn-rift:rift", "ietf-interfaces:interfaces", "ietf-system:system")
    announces_send_keys = True

    def __init__(self, node: NodeContext) -> None:
        super().__init__(node)
        operations = node.operations
        self._schema = schema = operations.schema
        self._reader = RiftReader(schema)
        self._rift = self._last_read = ConfiguredRift()
        self._chains: Mapping[str, KeyChain] = {}
        self._notifications = RiftNotifications(schema, operations.events)
        self._router = Router(self._router_event, self.keys.last_sent())
        self._reports = RiftReports(self._router)
        state = operations.state
        RiftState(schema, self._router).register(state)
        RouteState(schema, self._router).register(state)
        InterfaceState(schema, lambda name: self._rift.interfaces.get(name)).register(state)
        operations.handlers[schema / "keyturn-rift:clear-statistics"] = self._clear_statistics

    async def start(self) -> None:
        if saved := self.node.handover.received.get(self.name):
            self._router.inherit(saved)
        self._router.start()

    async def stop(self) -> None:
        if (given := self.node.handover.given) is None:
            self._router.stop()
        else:
            given[self.name] = self._router.hand_over()

    def sample(self) -> object:
        """Return a sample of what it would hand over, for `rehearse` in the next program."""
        return self._router.saved()

    def rehearse(self, tree: Node) -> None:
        """Go on from the state that was received, in a node that has no sockets."""
        config = self._read(Configuration(self._schema, tree)).config
        if config and (saved := self.node.handover.received.get(self.name)):
            now = Now(time.monotonic(), time.time())
            resume(RiftNode(config.system_id, Random()), saved, config, {}, now)

    def hold_for(self, seconds: int) -> None:
        self._router.hold_for(seconds)

    def _read(self, config: Configuration) -> ConfiguredRift:
        self._last_read = self._reader.read(config.tree, self._last_read)
        return self._last_read

    def uses(self, config: Configuration) -> Iterable[Use]:
        if (node := self._read(config).config) is None:
            return ()
        links = {link.name: link.outer for link in node.interfaces}
        return rift_uses(node.system_id, node.outer, node.origin, links)

    def _routing(self, change: KeyChange) -> tuple[NodeConfig | None, Change]:
        config = self._read(change.config).config
        known = Change(
            change.is_request, change.rewritten, change.changed_keys, change.previous_chains
        )
        return config and replace(config, chains=change.chains), known

    def check_keys(self, change: KeyChange) -> None:
        """The router has checks of its own, which also know of TIEs and of unsigned links."""
        with self._refusing():
            self._router.check(*self._routing(change))

    def prepare_keys(self, change: KeyChange) -> Prepared | None:
        rift = self._read(change.config)
        if rift is self._rift and not change.touches_chains:
            return None
        with self._refusing():
            routing = self._router.prepare(*self._routing(change))
        return PreparedChange(partial(self._apply, rift, change, routing), routing.abort)

    def _apply(self, rift: ConfiguredRift, change: KeyChange, routing: Prepared) -> None:
        self._rift, self._chains = rift, change.chains
        routing.apply()

    @contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            yield
        except Refusal as refusal:
            raise as_error(self._schema, ChainModel(self._schema), refusal) from None

    def report(self, use: Use) -> UseState:
        if use.flooded:
            return self._reports.of_origin()
        if not use.signs:
            return of_default(use, self._chains.get(use.key_chain or ""))
        link = self._rift.interfaces.get(use.name)
        return self._reports.of_link(use.name, link is not None and link.enabled)

    def report_size(self, use: Use) -> int:
        return self._reports.size(use)

    def report_version(self) -> object:
        return self._router.turn

    def key_usage(self, chain: str) -> Mapping[int, KeyUsage]:
        return self._router.key_usage(chain)

    def forget_last_sent(self, chain: str) -> None:
        self._router.forget_last_sent(chain)

    def _router_event(self, event: Event) -> None:
        if isinstance(event, SendKeyChanged):
            new, old = (event.key_chain, event.new_key_id), (event.old_key_chain, event.old_key_id)
            use = _ORIGIN if event.interface is None else event.interface
            self.keys.announce(self, SendKeyChange(use, event.time, *new, *old))
        elif isinstance(event, AdjacencyChanged):
            self._notifications.adjacency_changed(event)
        else:
            self._notifications.authentication_failed(event)

    def describe_senders(self, chain: str, changes: list[SendKeyChange]) -> Mapping[str, object]:
        senders, left = {change.use for change in changes}, changes[0].old_key_chain
        return {
            "keyturn-rift:old-key-chain": None if left == chain else left,
            "keyturn-rift:interface": sorted(senders - {_ORIGIN}),
            "keyturn-rift:origin": EMPTY if _ORIGIN in senders else None,
        }

    async def _clear_statistics(self, call: Call) -> None:
        self._router.clear_statistics(call.input.get(call.path[-1].schema / "interface"))
