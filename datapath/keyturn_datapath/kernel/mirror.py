"""Making the kernel's routes match RIFT's, with as few writes as that takes."""

import contextlib
import logging
import socket
from collections.abc import Callable, Mapping
from functools import cache
from ipaddress import ip_address

from keyturn_datapath.kernel.notices import Heard, Notices
from keyturn_datapath.kernel.table import METRIC, Gateway, Gateways, KernelTable, Survey
from keyturn_datapath.rift.prefix import Prefix
from keyturn_datapath.rift.routing import Route, RouteType

log = logging.getLogger("keyturn.kernel")

#: Writes between looks for newer routes.
_BATCH = 256


class Mirror:
    def __init__(self, table: KernelTable, notices: Notices) -> None:
        self._table, self._notices = table, notices
        self._known = Survey({}, [], set())
        self._heard = Heard.ROUTES
        #: What a crashed run left. It keeps forwarding until RIFT has had time to converge.
        self._inherited: set[Prefix] | None = None
        self._complaint = ""

    def stirred(self) -> bool:
        """Whether anything has happened that calls for `reconcile`."""
        self._heard |= self._notices.read()
        return bool(self._heard)

    def reconcile(
        self, routes: Mapping[Prefix, Route], keep_inherited: bool, outdated: Callable[[], bool]
    ) -> bool:
        """Returns whether the kernel took everything. Gives up early if `outdated()`."""
        while True:
            self._heard |= self._notices.read()
            if Heard.ROUTES in self._heard:
                self._survey()
            faults = self._write(routes, keep_inherited, outdated)
            if outdated():
                return False
            if not self._heard:
                self._complain(faults)
                return not faults
            # Only now, so that a survey does not delay the way round a failed link.
            self._survey()

    def _survey(self) -> None:
        with_taken = Heard.ROUTES in self._heard or bool(self._known.taken)
        self._known, self._heard = self._table.survey(with_taken=with_taken), Heard.NOTHING
        if self._inherited is None:
            self._inherited = set(self._known.ours)

    def _write(
        self, routes: Mapping[Prefix, Route], keep_inherited: bool, outdated: Callable[[], bool]
    ) -> list[str]:
        ours, strays, taken = self._known
        inherited = self._inherited or set()
        resolve = cache(_gateways)
        wanted = {p: to for p, route in routes.items() if (to := resolve(route)) is not None}
        faults = [
            f"{prefix}: another route has metric {METRIC}"
            for prefix in taken
            if wanted.pop(prefix, None) is not None
        ]
        inherited.difference_update(wanted)
        # Mend the routes that carry traffic, then add, and remove last.
        changed = [prefix for prefix, to in wanted.items() if ours.get(prefix) != to]
        changed.sort(key=lambda prefix: (prefix not in ours, prefix.length))
        changed += ours.keys() - wanted.keys() - (inherited if keep_inherited else set())
        for count, prefix in enumerate(changed):
            self._heard |= self._notices.read()
            if Heard.ROUTES in self._heard or (count >= _BATCH and outdated()):
                return faults
            try:
                if prefix in wanted:
                    self._table.write(prefix, wanted[prefix], replace=prefix in ours)
                    ours[prefix] = wanted[prefix]
                else:
                    self._table.delete(prefix)
                    del ours[prefix]
            except OSError as error:
                faults.append(f"{prefix}: {error.strerror}")
        while strays and not keep_inherited:
            self._table.delete(*strays.pop())
        return faults

    def _complain(self, faults: list[str]) -> None:
        complaint = f"{len(faults)} routes are not installed, such as {faults[0]}" if faults else ""
        if complaint and complaint != self._complaint:
            log.warning("%s", complaint)
        self._complaint = complaint


def _gateways(route: Route) -> Gateways | None:
    """None for a route that has no place in the kernel."""
    if route.type is RouteType.LOCAL_PREFIX:
        return None
    gateways = set()
    for hop in route.next_hops:
        address = (hop.address or "").partition("%")[0]
        if address and not ip_address(address).is_loopback:
            with contextlib.suppress(OSError):  # The device has gone, and its link is about to.
                gateways.add(
                    Gateway(address, socket.if_nametoindex(hop.device) if hop.device else 0)
                )
    return frozenset(gateways) if gateways or not route.next_hops else None
