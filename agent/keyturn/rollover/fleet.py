"""The Python API, which the commands use."""

from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Self

from keyturn.rollover import rolling, syncing
from keyturn.rollover.auditing.audit import DEFAULT_HORIZON, DEFAULT_MAX_AGE, audit
from keyturn.rollover.auditing.findings import Audit
from keyturn.rollover.errors import FleetError, listed, refuse_if
from keyturn.rollover.inventory.hosts import Host
from keyturn.rollover.inventory.patterns import select
from keyturn.rollover.inventory.reader import read_inventory
from keyturn.rollover.model import ChainInfo
from keyturn.rollover.netconf.nodes import NetconfNodes
from keyturn.rollover.planning.job import DEFAULT_OVERLAP, Request
from keyturn.rollover.planning.plan import Plan
from keyturn.rollover.report import Outcome, Report
from keyturn.rollover.run import DEFAULT_TIMEOUT, Run, Watcher
from keyturn_datapath.keychain import Secret

DEFAULT_WORKERS = 32
DEFAULT_LOCK_WAIT = 5.0
_SKIP_ADVICE = "To go on without a node that is down, give --skip HOST."


class Fleet:
    """Nodes that share key chains. Sessions open on first use, and last until `close`."""

    def __init__(
        self,
        hosts: Iterable[Host],
        *,
        skipped: Iterable[str] = (),
        workers: int = DEFAULT_WORKERS,
        lock_wait: float = DEFAULT_LOCK_WAIT,
    ) -> None:
        self.skipped = tuple(skipped)
        self.hosts = tuple(host for host in hosts if host.name not in self.skipped)
        if not self.hosts:
            raise FleetError("No host is left to work on.")
        seen: dict[object, Host] = {}
        for host in self.hosts:
            for mark in (host.name, (host.address, host.port, host.proxy_command)):
                if (first := seen.setdefault(mark, host)) is not host:
                    raise FleetError(f"{first.name} and {host.name} are the same host.")
        self._limited = False
        self._nodes = NetconfNodes(self.hosts, workers, lock_wait)

    @classmethod
    def from_inventory(
        cls,
        file: Path | str,
        *,
        limit: str | None = None,
        skip: Iterable[str] = (),
        workers: int = DEFAULT_WORKERS,
        lock_wait: float = DEFAULT_LOCK_WAIT,
    ) -> Self:
        """`limit` and each of `skip` are Ansible patterns. Raises FleetError."""
        hosts = read_inventory(file)
        skipped = dict.fromkeys(host.name for pattern in skip for host in select(hosts, pattern))
        chosen = hosts if limit is None else select(hosts, limit)
        fleet = cls(chosen, skipped=skipped, workers=workers, lock_wait=lock_wait)
        fleet._limited = len(chosen) < len(hosts) and not skipped
        return fleet

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._nodes.close()

    def read(self, chain: str) -> dict[str, ChainInfo]:
        """Return each node's copy of a chain. Raises FleetError."""
        refuse_if(self._nodes.connect())
        return {node.name: node.chain for node in self._nodes.read(chain).nodes}

    def rollover(
        self,
        chain: str,
        *,
        secrets: Sequence[Secret] = (),
        algorithm: str | None = None,
        at: datetime | None = None,
        overlap: int = DEFAULT_OVERLAP,
        revoke: int | None = None,
        abort: bool = False,
        authenticate: bool = False,
        secret_out: Path | str | None = None,
        dry_run: bool = False,
        timeout: float = DEFAULT_TIMEOUT,
        confirm: Callable[[Plan], bool] | None = None,
        watcher: Watcher | None = None,
    ) -> Report:
        """Replace every key of a chain that is being sent. The report tells of any failure."""
        run = self._run(watcher, timeout)
        out = None if secret_out is None else Path(secret_out)

        def work() -> Outcome:
            if at is not None and at.utcoffset() is None:
                raise FleetError("The time of the switch needs a time zone.")
            when = None if at is None else float(int(at.timestamp()))
            request = Request(
                chain,
                tuple(secrets),
                algorithm,
                when,
                overlap,
                abort,
                revoke,
                authenticate,
                self._limited,
            )
            if failures := self._nodes.connect():
                refuse_if(
                    [*failures, _SKIP_ADVICE] if len(failures) < len(self.hosts) else failures
                )
            return rolling.roll(run, request, rolling.Options(dry_run, confirm, out, self.skipped))

        return run.report(work)

    def sync(
        self,
        *hosts: str,
        chain: str | None = None,
        source: str | None = None,
        secrets: Sequence[Secret] = (),
        dry_run: bool = False,
        timeout: float = DEFAULT_TIMEOUT,
        confirm: Callable[[Plan], bool] | None = None,
        watcher: Watcher | None = None,
    ) -> Report:
        """Bring hosts up to one chain of the other nodes, or to each that most of them have."""
        run = self._run(watcher, timeout)

        def work() -> Outcome:
            needed, known = {*hosts, *filter(None, [source])}, {host.name for host in self.hosts}
            refuse_if(f"The inventory has no host {name!r}." for name in sorted(needed - known))
            if not hosts or source in hosts:
                raise FleetError("Name the hosts to bring up to date, and another to follow.")
            failures = self._nodes.connect()
            refuse_if(failure for failure in failures if failure.node in needed)
            if len(failures) == len(known - set(hosts)):
                refuse_if([*failures, "There is no other node to take the chain from."])
            run.notes += (f"Left out {failure}" for failure in failures)
            fleets = [] if chain else self._nodes.survey(None)[0]
            chains = (chain,) if chain else syncing.shared_chains(fleets, hosts, source)
            request = syncing.SyncRequest(hosts, chains, source, tuple(secrets))
            return syncing.sync(run, request, dry_run, confirm)

        return run.report(work)

    def audit(
        self,
        chain: str | None = None,
        *,
        max_age: float = DEFAULT_MAX_AGE,
        horizon: float = DEFAULT_HORIZON,
    ) -> Audit:
        """Check one chain or all. Times are in seconds. Raises FleetError for an unknown chain."""
        failures = self._nodes.connect()
        fleets, unread = self._nodes.survey(chain)
        result = audit(fleets, [*failures, *unread], max_age, horizon)
        if chain is not None and fleets and not result.chains:
            raise FleetError(f"No node has a key chain {chain!r}. Check the name.")
        return result

    def _run(self, watcher: Watcher | None, timeout: float) -> Run:
        unchecked = (h.name for h in self.hosts if not (h.check_host_key or h.host_key))
        run = Run(self._nodes, watcher, timeout)
        if names := listed(unchecked):
            run.notes.append(f"{names}: the host key was not checked, as the inventory asks.")
        return run
