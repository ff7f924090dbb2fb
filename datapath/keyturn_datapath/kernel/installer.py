"""The thread that writes routes, so that the router never waits for the kernel."""

import contextlib
import errno
import os
import select
import socket
import threading
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from keyturn_datapath.kernel.mirror import Mirror, log
from keyturn_datapath.kernel.notices import Notices
from keyturn_datapath.kernel.table import KernelTable
from keyturn_datapath.rift.prefix import Prefix
from keyturn_datapath.rift.refusal import InNode, Refusal, RefusalKind
from keyturn_datapath.rift.routing import Route

#: The least time for which a crashed run's routes stay: as long as neighbors still send to it.
_GRACE = 3.0
_FIRST_RETRY, _LAST_RETRY = 0.25, 30.0
#: An abstract socket's name belongs to one network namespace, and is freed by a crash.
_CLAIM = "\0keyturn-install-routes"


class Installer:
    """Idle, with no thread and no pyroute2, until it is given routes."""

    def __init__(self) -> None:
        self._routes: Mapping[Prefix, Route] | None = None
        self._thread: threading.Thread | None = None
        self._lock = threading.Lock()
        self._bell = -1
        self._written: Mapping[Prefix, Route] | None = None
        self._keeps_inherited = False

    def check(self) -> None:
        """Raise a `Refusal` if this process could not install routes."""
        if self._thread is not None:
            return
        try:
            # pyroute2 runs an event loop, which the caller's thread may have already.
            with ThreadPoolExecutor(1) as pool:
                pool.submit(_probe).result()
        except OSError as error:
            cause = f"Routes cannot be installed in the kernel: {error.strerror}."
            remedy = "Run keyturn as root or with the capability CAP_NET_ADMIN"
            if error.errno == errno.EADDRINUSE:
                cause = "Another keyturn node installs routes in this network namespace."
                remedy = "Give each node a namespace of its own"
            way_out = f"{remedy}, or set install-routes to false."
            place = InNode("install-routes")
            raise Refusal(RefusalKind.CANNOT_INSTALL_ROUTES, place, cause, way_out) from None

    def update(self, routes: Mapping[Prefix, Route] | None) -> None:
        """Have the kernel hold `routes`, or with None nothing. Returns at once."""
        if routes is self._routes:
            return
        with self._lock:
            self._routes = routes
            if self._thread is not None:
                os.eventfd_write(self._bell, 1)
            elif routes is not None:
                self._bell = os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC)
                self._thread = threading.Thread(target=self._run, name="kernel", daemon=True)
                self._thread.start()

    @property
    def is_busy(self) -> bool:
        return self._routes is not None and self._written is not self._routes

    def keep_inherited(self, keeps: bool) -> None:
        """Leave the routes of an earlier run in the kernel, while the right ones are not known."""
        with self._lock:
            self._keeps_inherited = keeps
            if self._thread is not None:
                os.eventfd_write(self._bell, 1)

    def close(self) -> None:
        """Remove the routes, and wait until they are gone."""
        self.update(None)
        if thread := self._thread:
            thread.join()

    def _run(self) -> None:
        while True:
            try:
                self._serve()
            except Exception as error:
                log.error("Routes cannot be installed: %s", error)
                if self._routes is not None:
                    self._wait([], _LAST_RETRY / 10)
            with self._lock:
                if self._routes is None:
                    os.close(self._bell)
                    self._thread = None
                    return

    def _serve(self) -> None:
        with _claim(), contextlib.closing(KernelTable()) as table:
            notices = Notices(table.port)
            with notices.socket:
                self._follow(Mirror(table, notices), notices)

    def _follow(self, mirror: Mirror, notices: Notices) -> None:
        grace_ends, retry = time.monotonic() + _GRACE, _FIRST_RETRY
        while (routes := self._routes) is not None:
            grace = grace_ends - time.monotonic()
            keeps = grace > 0 or self._keeps_inherited
            done = mirror.reconcile(routes, keeps, partial(self._outdated, routes))
            self._written = routes
            retry = _FIRST_RETRY if done else min(retry * 2, _LAST_RETRY)
            waits = ([] if done else [retry]) + ([grace] if grace > 0 else [])
            while self._wait([notices.socket], min(waits, default=None)) and not mirror.stirred():
                pass
        mirror.reconcile({}, False, partial(self._outdated, None))

    def _outdated(self, routes: Mapping[Prefix, Route] | None) -> bool:
        return self._routes is not routes

    def _wait(self, sockets: list[socket.socket], timeout: float | None) -> bool:
        """Returns whether it was only one of `sockets` that ended the wait."""
        poll = select.poll()
        for source in (self._bell, *(each.fileno() for each in sockets)):
            poll.register(source, select.POLLIN)
        ready = [fd for fd, _ in poll.poll(None if timeout is None else timeout * 1000)]
        if self._bell in ready:
            os.eventfd_read(self._bell)
        return bool(ready) and self._bell not in ready


def _claim() -> socket.socket:
    """Two nodes in one namespace would each take the other's routes for stale ones."""
    claim = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM)
    try:
        claim.bind(_CLAIM)
    except OSError:
        claim.close()
        raise
    return claim


def _probe() -> None:
    with contextlib.closing(KernelTable()) as table:
        table.probe()
    _claim().close()
