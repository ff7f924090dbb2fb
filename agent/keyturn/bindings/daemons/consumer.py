"""The two consumers, and the component that has what they share."""

import asyncio
import time
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, ClassVar

from keyturn.bindings.daemons.adoption import adopted, chain_members
from keyturn.bindings.daemons.bird import BirdDaemon
from keyturn.bindings.daemons.config import TOP, DaemonModel, link_of, unfit
from keyturn.bindings.daemons.daemon import Daemon, DaemonError, Link
from keyturn.bindings.daemons.follower import Binding, Follower, Status
from keyturn.bindings.daemons.frr import FrrDaemon
from keyturn.bindings.daemons.hearing import Hearing
from keyturn.bindings.daemons.packets import Packet
from keyturn.bindings.daemons.reports import LinkReport, local_names, report_on
from keyturn.bindings.daemons.sniffer import Sniffer
from keyturn.bindings.keychain.changes import KeyChange
from keyturn.bindings.keychain.component import KeyChains
from keyturn.bindings.keychain.consumer import KeyConsumer
from keyturn.bindings.keychain.guards import Guards
from keyturn.bindings.modules import DAEMON_MODULES
from keyturn.bindings.values import timestamp
from keyturn.components.component import Component, Configuration, NodeContext
from keyturn.datastore.locks import Name
from keyturn.engine.codec.json_reader import JsonReader
from keyturn.engine.edit import Edit, Operation
from keyturn.engine.errors import Tag, YangError, quote
from keyturn.engine.view import Cursor
from keyturn.operations.operations import Call
from keyturn.platforms.daemons import BIRD, FRR, Protocol, Version, limits_of
from keyturn_datapath.keychain import Use, UseState

Members = dict[str, Any]


class DaemonConsumer(KeyConsumer):
    configured_by = (TOP, "ietf-key-chain:key-chains")
    without_keys: ClassVar[str]

    def __init__(self, node: NodeContext) -> None:
        super().__init__(node)
        self._shared = node.find(Daemons)
        self._shared.consumers[self.name] = self
        self._shared.sniffer.listeners.append(self._hear)
        self.bindings: Mapping[Link, Binding] = {}
        self._hearings: dict[Link, Hearing] = {}
        self.follower: Follower | None = None
        if daemon := self.attach():
            review = lambda: self.keys.review(self)  # noqa: E731
            self.follower = Follower(
                self.name, daemon, self._objection, self.keys.last_sent, review
            )

    @abstractmethod
    def attach(self) -> Daemon | None:
        """Return the daemon, if the command line names one."""

    async def serve(self) -> None:
        if self.follower:
            self.follower.start()

    async def stop(self) -> None:
        if self.follower:
            self.follower.stop()

    @property
    def status(self) -> Status:
        if self.follower is None:
            return Status(None, f"This node was started without --{self.name}.")
        return self.follower.status

    def uses(self, config: Configuration) -> Iterable[Use]:
        version = self.follower.version if self.follower else None
        return self._shared.model.uses(config, self.name, version)

    def check_keys(self, change: KeyChange) -> None:
        """Only a request is refused. What was stored and does not fit is held back."""
        if not change.is_request:
            return
        before = set(change.previous_uses)
        for use in change.uses:
            chain, link = change.chains.get(use.key_chain or ""), link_of(use)
            is_new = use not in before or chain is not change.previous_chains.get(
                use.key_chain or ""
            )
            if is_new and (cause := unfit(self.name, link, chain)):
                path = self._shared.model.path(self.name, link)
                raise YangError(Tag.INVALID_VALUE, cause, path, app_tag="daemon-cannot-take")
        guards = Guards(self.name, change)
        guards.check_limits()
        guards.check_peers(self.report)

    def _objection(self, link: Link, binding: Binding, version: Version | None) -> str | None:
        """A version may turn out to take less than a commit was checked against."""
        assert binding.chain is not None
        limits = (binding.use.limits, limits_of(self.name, link.protocol, version, True, False))
        for key in binding.chain.keys.values():
            for objection in filter(
                None, (each.objection(key) for each in limits if not key.revoked)
            ):
                return f"This version cannot take key {key.id}: {objection.cause}."
        return unfit(self.name, link, binding.chain)

    def apply_keys(self, change: KeyChange) -> None:
        bindings = {}
        for use in change.uses:
            link, chain = link_of(use), change.chains.get(use.key_chain or "")
            known = self.bindings.get(link)
            is_same = known is not None and known.use == use and known.chain is chain
            bindings[link] = known if known and is_same else Binding(use, chain)
        if bindings != self.bindings:
            self._hearings = {link: self._hearings.get(link) or Hearing() for link in bindings}
            self.bindings = bindings
            if self.follower:
                self.follower.follow(bindings)

    def _hear(self, device: str, packet: Packet, is_own: bool) -> None:
        link = Link(packet.protocol, device)
        if (
            self.follower
            and (wanted := self.follower.wanted.get(link))
            and (hearing := self._hearings.get(link))
        ):
            (hearing.take_own if is_own else hearing.take)(packet, wanted.timetable, time.time())

    def hearing(self, link: Link) -> Hearing | None:
        is_seen = self._shared.sniffer.is_able and link.protocol is not Protocol.BGP
        return self._hearings.get(link) if is_seen else None

    def link_report(self, link: Link) -> LinkReport:
        if (binding := self.bindings.get(link)) is None:
            return LinkReport(UseState(sync_error="The daemon is being given the change."), [])
        return report_on(link, binding, self.status, self.hearing(link))

    def report(self, use: Use) -> UseState:
        link = link_of(use)
        names = local_names(link, self.status, self.hearing(link))
        return replace(self.link_report(link).state, local_names=names)


class Frr(DaemonConsumer):
    name = FRR
    without_keys = "no interface or BGP neighbor of FRR has a key"

    def attach(self) -> Daemon | None:
        settings = self.node.settings
        return FrrDaemon(settings.frr) if settings.frr else None


class Bird(DaemonConsumer):
    name = BIRD
    without_keys = "no file PROTOCOL-LINK.conf in the directory of --bird-keys has a password"

    def attach(self) -> Daemon | None:
        socket, keys = self.node.settings.bird, self.node.settings.bird_keys
        return BirdDaemon(socket, keys) if socket and keys else None


class Daemons(Component):
    """The module `keyturn-daemons`, and the one look at packets that both consumers use."""

    modules = DAEMON_MODULES

    def __init__(self, node: NodeContext) -> None:
        super().__init__(node)
        operations = node.operations
        self.model = model = DaemonModel(operations.schema)
        self.sniffer = Sniffer()
        self.consumers: dict[str, DaemonConsumer] = {}
        state = operations.state
        state.provide(model.top, ["attached"], self._attached)
        state.provide(model.daemon, ["version", "reachable", "in-sync", "error"], self._daemon)
        state.provide(model.use, ["send-key-id", "down-reason", "neighbor", "counter"], self._use)
        operations.handlers[operations.schema / "keyturn-daemons:import-keys"] = self._import

    async def start(self) -> None:
        if self.node.settings.frr or self.node.settings.bird:
            self.sniffer.start()

    async def stop(self) -> None:
        self.sniffer.stop()

    def _status(self, name: str) -> Members:
        consumer = self.consumers[name]
        errors = (consumer.link_report(link).state.sync_error for link in consumer.bindings)
        error = consumer.status.error or next(filter(None, errors), None)
        return {
            "version": consumer.status.version,
            "reachable": consumer.status.error is None,
            "in-sync": error is None,
            "error": error,
        }

    def _attached(self, top: Cursor) -> Members:
        names = (name for name, each in self.consumers.items() if each.follower)
        return {"attached": [{"name": name, **self._status(name)} for name in names]}

    def _daemon(self, daemon: Cursor) -> Members:
        assert daemon.key is not None
        return self._status(daemon.key[0])

    def _use(self, use: Cursor) -> Members:
        assert use.key is not None and use.parent is not None and use.parent.key is not None
        consumer, link = self.consumers[use.parent.key[0]], Link(Protocol(use.key[0]), use.key[1])
        report, hearing = consumer.link_report(link), consumer.hearing(link)
        neighbors = (
            {
                "address": neighbor.address,
                "router-id": neighbor.router_id if neighbor.router_id != neighbor.address else None,
                "state": neighbor.state,
                "key-id": peer.key_id,
                "last-heard": timestamp(peer.last_heard),
            }
            for neighbor, peer in report.neighbors
        )
        counts = sorted(dict(hearing.counts).items()) if hearing else ()
        return {
            "send-key-id": report.state.send_key_id,
            "down-reason": report.state.sync_error or report.state.down_reason,
            "neighbor": neighbors,
            "counter": [{"name": name, "packets": count} for name, count in counts],
        }

    async def _import(self, call: Call) -> Members:
        given = {leaf.name: value for leaf, value in call.input.items()}
        consumer, operations = self.consumers[given["daemon"]], self.node.operations
        try:
            if consumer.follower is None:
                raise DaemonError(consumer.status.error)
            found = await asyncio.to_thread(consumer.follower.found_keys)
            if not found:
                raise DaemonError(consumer.without_keys)
            bound = {link for link, binding in consumer.bindings.items() if binding.chain}
            fresh = {link: keys for link, keys in found.items() if link not in bound}
            chains, uses = adopted(consumer.name, fresh, given.get("key-chain"), time.time())
        except (DaemonError, ValueError) as error:
            raise YangError(
                Tag.INVALID_VALUE, f"Nothing was imported: {str(error).rstrip('.')}."
            ) from None
        existing = self.node.find(KeyChains).chains.by_name
        for name in chains.keys() & existing.keys():
            if (held := existing[name].chain.keys) and set(held.values()) != set(chains[name]):
                text = f"Key chain {quote(name)} exists with other keys. Give another name."
                raise YangError(Tag.DATA_EXISTS, text)
        members = {
            "ietf-key-chain:key-chains": {
                "key-chain": [chain_members(*each) for each in chains.items()]
            },
            TOP: {"daemon": [{"name": consumer.name, "use": list(uses.values())}]},
        }
        tree = JsonReader(operations.schema).node(operations.schema.root, members)
        edits, dry_run = [Edit((), Operation.MERGE, tree)], given.get("dry-run", False)
        await operations.writes.edit(
            call.session, Name.RUNNING, edits, dry_run=dry_run, and_save=True
        )
        notes = [f"{link}: has a key chain already" for link in found if link in bound]
        for link, use in uses.items():
            ids = ", ".join(str(key.id) for key in chains[use["key-chain"]])
            notes.append(f"{link}: key chain {use['key-chain']}, with key {ids}")
        return {"note": notes}
