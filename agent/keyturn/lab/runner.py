"""Runs the nodes of a topology until a signal says to stop."""

import asyncio
import contextlib
import hashlib
import json
import os
import signal
from collections.abc import Callable, Coroutine, Sequence
from pathlib import Path

from keyturn.lab.configuration import configuration_of
from keyturn.lab.directory import INVENTORY, LabDirectory, check_node_names
from keyturn.lab.errors import LabError
from keyturn.lab.inventory import write_inventory
from keyturn.lab.namespaces import Namespaces
from keyturn.lab.ports import Ports
from keyturn.lab.process import NodeProcess
from keyturn.lab.relay import Relay
from keyturn.lab.topology import Topology
from keyturn.lab.transports import on_free_ports

_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)


def run_lab(
    topology: Topology, path: Path, *, netns: bool, log_level: str, say: Callable[[str], None]
) -> None:
    """Run a lab in the foreground. `say` gets the ready line, and what then befalls nodes."""
    running = [node for node in topology.nodes.values() if not node.passive]
    if not running:
        raise LabError("Every node of the topology is passive, so there is nothing to run.")
    check_node_names(node.name for node in running)
    with contextlib.ExitStack() as stack:
        directory = stack.enter_context(contextlib.closing(LabDirectory(path)))
        earlier_digest, earlier_ports = directory.earlier_run()
        ports = stack.enter_context(contextlib.closing(Ports(earlier_ports)))
        spaces = Namespaces(topology, directory.path) if netns else None
        transports = spaces.transports() if spaces else on_free_ports(topology, ports.udp)
        nodes = [
            NodeProcess(
                name=node.name,
                directory=directory.path / node.name,
                netconf_port=ports.tcp(f"{node.name}/netconf"),
                restconf_port=ports.tcp(f"{node.name}/restconf"),
                log_level=log_level,
                namespace=spaces.names[node.name] if spaces else None,
                launcher=spaces.launcher(node.name) if spaces else (),
                configuration=json.dumps(configuration_of(node, transports, netns)).encode(),
            )
            for node in running
        ]
        digest = hashlib.sha256(b"".join(sorted(n.configuration for n in nodes))).hexdigest()
        if digest != earlier_digest and not all(node.was_new for node in nodes):
            # Nodes keep their stores, so the change would silently have no effect.
            raise LabError(
                f"{path} holds nodes that were configured from another topology, or with another "
                "choice of --netns. Delete it, or start the lab in a new directory."
            )

        passive = {
            name: {"netns": spaces.names[name] if spaces else None}
            for name, node in topology.nodes.items()
            if node.passive
        }

        def record(pid: int | None) -> None:
            about = {
                n.name: {"pid": n.pid, "command": n.command, "netns": n.namespace} for n in nodes
            }
            directory.record(digest, ports.chosen, pid=pid, nodes=about, passive=passive)

        record(os.getpid())
        stack.callback(record, None)
        supervisor = _Supervisor(directory, nodes, lambda: record(os.getpid()), say)
        network = spaces.built(directory.lock) if spaces else contextlib.nullcontext()
        asyncio.run(supervisor.run(network))


class _Supervisor:
    def __init__(
        self,
        directory: LabDirectory,
        nodes: Sequence[NodeProcess],
        record: Callable[[], None],
        say: Callable[[str], None],
    ) -> None:
        self._directory = directory
        self._nodes = nodes
        self._record = record
        self._say = say
        self._keepers: dict[str, asyncio.Task[None]] = {}
        # Starting is all computation. Too much of it at once starves the nodes that are up.
        self._turns = asyncio.Semaphore(2 * len(os.sched_getaffinity(0)))

    async def run(self, network: contextlib.AbstractContextManager[None]) -> None:
        loop = asyncio.get_running_loop()
        work = asyncio.create_task(self._work(network))
        for number in _STOP_SIGNALS:
            # As nohup leaves SIGHUP.
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
                loop.add_signal_handler(number, lambda: work.cancelling() or work.cancel())
        loop.add_signal_handler(signal.SIGUSR1, self._revive)
        with contextlib.suppress(asyncio.CancelledError):
            await work

    async def _work(self, network: contextlib.AbstractContextManager[None]) -> None:
        with network, contextlib.closing(Relay()) as relay:
            try:
                for node in self._nodes:
                    if node.namespace:
                        await relay.add(node.namespace, node.netconf_port)
                        await relay.add(node.namespace, node.restconf_port)
                await _all([self._start(node) for node in self._nodes])
                write_inventory(self._directory, self._nodes)
                self._keepers = {n.name: asyncio.create_task(self._mourn(n)) for n in self._nodes}
                inventory = self._directory.path / INVENTORY
                self._say(f"keyturn ready nodes={len(self._nodes)} inventory={inventory}")
                await asyncio.Event().wait()
            finally:
                keepers, self._keepers = self._keepers, {}
                for keeper in keepers.values():
                    keeper.cancel()
                await asyncio.gather(*(node.stop() for node in self._nodes))

    async def _start(self, node: NodeProcess) -> None:
        async with self._turns:
            await node.start()
        self._record()

    async def _mourn(self, node: NodeProcess) -> None:
        ending = await node.ended()
        self._record()
        self._say(
            f"Node {node.name} ended with {ending}; see {node.log}. "
            f"To start it again: kill -USR1 {os.getpid()}"
        )

    def _revive(self) -> None:
        for node in self._nodes:
            if node.name in self._keepers and self._keepers[node.name].done():
                self._keepers[node.name] = asyncio.create_task(self._start_again(node))

    async def _start_again(self, node: NodeProcess) -> None:
        try:
            await self._start(node)
        except (LabError, OSError) as error:
            self._say(str(error))
            return
        self._say(f"Node {node.name} runs again.")
        await self._mourn(node)


async def _all(jobs: Sequence[Coroutine[None, None, None]]) -> None:
    """Run jobs together. The first to fail ends the others, and its error is raised."""
    try:
        async with asyncio.TaskGroup() as group:
            for job in jobs:
                group.create_task(job)
    except ExceptionGroup as errors:
        raise errors.exceptions[0] from None
