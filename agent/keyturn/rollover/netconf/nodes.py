"""Real nodes, worked on side by side. Their sessions live on one thread of their own."""

import asyncio
import threading
import time
from collections.abc import Callable, Collection, Coroutine, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from queue import SimpleQueue
from typing import Any, TypeVar

import uvloop

from keyturn.rollover.drivers.choice import BUILT_IN, open_driver
from keyturn.rollover.drivers.driver import Driver
from keyturn.rollover.errors import FleetError, NodeError, refuse_if
from keyturn.rollover.fleet_view import FleetView
from keyturn.rollover.inventory.hosts import Host
from keyturn.rollover.model import ChainInfo, NodeView
from keyturn.rollover.netconf.ssh import Dialler
from keyturn.rollover.run import Edits

_Result = TypeVar("_Result")
_Work = Coroutine[Any, Any, _Result]
_Read = tuple[NodeView, dict[str, ChainInfo]]
_LOCK_POLL = 0.25
_HELD = ("lock-denied", "in-use", "resource-denied")


class NetconfNodes:
    """Sessions are opened by `connect`, and kept until `close`."""

    def __init__(
        self,
        hosts: Sequence[Host],
        workers: int,
        lock_wait: float,
        drivers: Sequence[type[Driver]] = (),
    ) -> None:
        # The order of locking, which must not depend on what an inventory calls a node.
        ordered = sorted(
            hosts, key=lambda host: (host.address, host.port, host.proxy_command or "")
        )
        self._hosts = {host.name: host for host in hosts}
        self._lock_order = [host.name for host in ordered]
        self._workers, self._lock_wait = workers, lock_wait
        self._dialler, self._kinds = Dialler(), (*drivers, *BUILT_IN)
        self._loop: asyncio.AbstractEventLoop | None = None
        self.drivers: dict[str, Driver] = {}

    def _submit(self, work: _Work[_Result]) -> Future[_Result]:
        if self._loop is None:
            self._loop = uvloop.new_event_loop()
            self._thread = threading.Thread(
                target=self._loop.run_forever, name="fleet", daemon=True
            )
            self._thread.start()
        return asyncio.run_coroutine_threadsafe(work, self._loop)

    def _each(
        self,
        names: Collection[str],
        work: Callable[[str], _Work[_Result]],
        done: Callable[[str, NodeError | None], None] = lambda name, failure: None,
    ) -> tuple[dict[str, _Result], dict[str, NodeError]]:
        """Do something for each node, and return the results and the failures in order."""
        results: dict[str, _Result] = {}
        failures: dict[str, NodeError] = {}
        waiting = iter(names)
        running: dict[Future[_Result], str] = {}
        finished: SimpleQueue[Future[_Result]] = SimpleQueue()
        try:
            while True:
                for name in islice(waiting, self._workers - len(running)):
                    running[future := self._submit(work(name))] = name
                    future.add_done_callback(finished.put)
                if not running:
                    break
                name = running.pop(future := finished.get())
                try:
                    results[name] = future.result()
                except NodeError as error:
                    failures[name] = error
                done(name, failures.get(name))
        finally:
            for future in running:
                future.cancel()
        return (
            {name: results[name] for name in names if name in results},
            {name: failures[name] for name in names if name in failures},
        )

    def each(
        self, work: Callable[[Driver], _Work[_Result]], names: Collection[str] | None = None
    ) -> tuple[dict[str, _Result], dict[str, NodeError]]:
        """Do something on some of the open sessions, or on all."""
        return self._each(self.drivers if names is None else names, lambda n: work(self.drivers[n]))

    def _all(
        self, work: Callable[[Driver], _Work[_Result]], names: Collection[str] | None = None
    ) -> list[_Result]:
        results, failures = self.each(work, names)
        refuse_if(failures.values())
        return list(results.values())

    def connect(self) -> list[NodeError]:
        """Open the sessions that are not open. A node that fails is left out until next time."""
        alive = {name: each for name, each in self.drivers.items() if each.session.connected}
        self._all(_hang_up, self.drivers.keys() - alive.keys())
        opened, failures = self._each(
            [name for name in self._hosts if name not in alive],
            lambda name: open_driver(self._hosts[name], self._dialler, self._kinds),
        )
        alive |= opened
        self.drivers = {name: alive[name] for name in self._hosts if name in alive}
        return list(failures.values())

    def close(self) -> None:
        if (loop := self._loop) is None:
            return
        self._submit(_close_all(list(self.drivers.values()))).result()
        self._loop, self.drivers = None, {}
        loop.call_soon_threadsafe(loop.stop)
        self._thread.join()
        loop.close()

    @contextmanager
    def locked(self, names: Collection[str] | None = None) -> Iterator[None]:
        try:
            self._lock(self._among(names))
            yield
        except KeyboardInterrupt:
            self.close()  # Requests may be under way. Ending a session frees its locks.
            raise
        finally:
            self._all(lambda driver: driver.unlock(), self._among(names))

    def _among(self, names: Collection[str] | None) -> Collection[str]:
        return {name: None for name in self.drivers if names is None or name in names}

    def _lock(self, names: Collection[str]) -> None:
        """Ask for all locks at once, but wait for one while holding only those before it."""
        waiting = [name for name in self._lock_order if name in names]
        deadline, batch = time.monotonic() + self._lock_wait, 1
        while waiting:
            asked = waiting[:batch]
            _, failures = self.each(lambda driver: driver.lock(), asked)
            if not failures:
                waiting, batch = waiting[batch:], len(waiting)
                continue
            refuse_if(str(error) for error in failures.values() if error.tag not in _HELD)
            if time.monotonic() >= deadline:
                advice = f"Waited {self._lock_wait:g} s. Try again when the other work is finished."
                raise FleetError(*map(str, failures.values()), advice)
            first = asked.index(next(iter(failures)))
            self._all(lambda driver: driver.unlock(), asked[first:])
            waiting, batch = waiting[first:], 1
            time.sleep(_LOCK_POLL)

    def read(
        self, chain: str, secrets: bool = False, names: Collection[str] | None = None
    ) -> FleetView:
        return _fleet(chain, self._all(lambda it: _read(it, chain, secrets), self._among(names)))

    def survey(
        self, chain: str | None, secrets: bool = True
    ) -> tuple[list[FleetView], list[NodeError]]:
        """Read one chain or all from the nodes that answer.

        If there is none, the one view is of an absent chain with no name.
        """
        read, failures = self.each(lambda driver: _read(driver, chain, secrets))
        names = sorted({name for _, chains in read.values() for name in chains}) or [""]
        fleets = [_fleet(name, read.values()) for name in names] if read else []
        return fleets, list(failures.values())

    def rehearse(self, edits: Edits) -> None:
        self._all(lambda driver: driver.rehearse(*edits[driver.host.name]), edits)

    def write(
        self, edits: Edits, done: Callable[[str, NodeError | None], None], confirmed: bool = False
    ) -> None:
        self._each(edits, lambda name: self.drivers[name].write(*edits[name], confirmed), done)

    def confirm(self, names: Collection[str]) -> None:
        self._all(lambda driver: driver.confirm(), names)

    def save(self, names: Collection[str]) -> None:
        self._all(lambda driver: driver.save(), names)

    def now(self) -> float:
        return time.time()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)


async def _hang_up(driver: Driver) -> None:
    driver.session.close()


async def _close_all(drivers: Sequence[Driver]) -> None:
    for driver in drivers:
        driver.session.close()
    others = asyncio.all_tasks() - {asyncio.current_task()}
    for task in others:
        task.cancel()
    await asyncio.gather(
        *others, *(each.session.closed() for each in drivers), return_exceptions=True
    )


async def _read(driver: Driver, chain: str | None, secrets: bool) -> _Read:
    with driver.session.asking("a read"):
        node, chains = await driver.read(chain, secrets)
    return node, {each.name: each for each in chains}


def _fleet(chain: str, read: Collection[_Read]) -> FleetView:
    absent = ChainInfo(chain, exists=False)
    nodes = tuple(replace(node, chain=chains.get(chain, absent)) for node, chains in read)
    return FleetView(nodes).with_clear_secrets()
