"""A thread that does one piece of work after another for the event loop."""

import asyncio
import logging
import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any, TypeVar

from keyturn_common.logs import log_fault

T = TypeVar("T")
log = logging.getLogger("keyturn.operations")


def _settle(future: asyncio.Future[T], result: T, error: Exception | None) -> None:
    if future.done():
        return
    if error is None:
        future.set_result(result)
    else:
        future.set_exception(error)


class Worker:
    """Work crosses to it and back at half of what an executor charges."""

    def __init__(self, name: str) -> None:
        self._loop = asyncio.get_running_loop()
        self._jobs: SimpleQueue[tuple[Callable[[], Any], asyncio.Future[Any] | None] | None]
        self._jobs = SimpleQueue()
        self._thread = threading.Thread(target=self._serve, name=name, daemon=True)
        self._thread.start()

    def run(self, work: Callable[[], T]) -> asyncio.Future[T]:
        """Call on the event loop. Work that is cancelled before its turn is not done."""
        future: asyncio.Future[T] = self._loop.create_future()
        self._jobs.put((work, future))
        return future

    def submit(self, work: Callable[[], object]) -> None:
        """Queue work that nobody waits for. Any thread may call."""
        self._jobs.put((work, None))

    def close(self) -> None:
        """Wait for all the work that is queued."""
        self._jobs.put(None)
        self._thread.join()

    def _serve(self) -> None:
        while job := self._jobs.get():
            self._do(*job)
            del job  # Or the last request would stay in memory until the next.

    def _do(self, work: Callable[[], Any], future: asyncio.Future[Any] | None) -> None:
        result = error = None
        try:
            if future is None or not future.cancelled():
                result = work()
        except Exception as raised:
            error = raised
        if future is not None:
            self._loop.call_soon_threadsafe(_settle, future, result, error)
        elif error is not None:
            log_fault(log, "background work", error)
        del error
