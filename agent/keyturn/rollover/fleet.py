"""The Python API, which the commands use."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Self

from keyturn.rollover import rolling, syncing
from keyturn.rollover.auditing.audit import DEFAULT_HORIZON, audit
from keyturn.rollover.auditing.findings import Audit
from keyturn.rollover.drivers.driver import Driver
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
from keyturn.rollover.stores.store import SecretStore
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
        drivers: Sequence[type[Driver]] = (),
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
        self._nodes = NetconfNodes(self.hosts, workers, lock_wait, drivers)

    @classmethod
    def from_inventory(
        cls,
        file: Path | str,
        *,
        limit: str | None = None,
        skip: Iterable[str] = (),
        workers: int = DEFAULT_WORKERS,
        lock_wait: float = DEFAULT_LOCK_WAIT,
        drivers: Sequence[type[Driver]] = (),
    ) -> Self:
        """`limit` and each of `skip` are Ansible patterns. Raises FleetError."""
        hosts = read_inventory(file)
        skipped = dict.fromkeys(host.name for pattern in skip for host in select(hosts, pattern))
        chosen = hosts if limit is None else select(hosts, limit)
        fleet = cls(chosen, skipped=skipped, workers=workers, lock_wait=lock_wait, drivers=drivers)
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
        chain: str | None,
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
        secret_length: int | None = None,
        allow_reset: bool = False,
        create: bool = False,
        store: SecretStore | None = None,
        everything: bool = False,
    ) -> Report:
        """Replace every key of a chain that is being sent. The report tells of any failure.

        With `everything`, no key of the chain stays, or of any chain if `chain` is None.
        """
        run = self._run(watcher, timeout)
        out = None if secret_out is None else Path(secret_out)

        def work() -> Outcome:
            if at is not None and at.utcoffset() is None:
                raise FleetError("The time of the switch needs a time zone.")
            when = None if at is None else float(int(at.timestamp()))
            request = Request(
                chain or "",
                tuple(secrets),
                algorithm,
                when,
                overlap,
                abort,
                revoke,
                authenticate,
                self._limited,
                secret_length,
                allow_reset,
                create,
                everything=everything,
            )
            if failures := self._nodes.connect():
                refuse_if(
                    [*failures, _SKIP_ADVICE] if len(failures) < len(self.hosts) else failures
                )
            options = rolling.Options(dry_run, confirm, out, self.skipped, store)
            if revoke is None and not (everything and chain is None):
                return rolling.roll(run, request, options)
            fleets, unread = self._nodes.survey(None)
            refuse_if(unread)
            if revoke is not None:
                return rolling.revoke(run, fleets, request, options)
            if secrets:
                raise FleetError("Each chain gets secrets of its own, so none can be given.")
            chains = [replace(request, chain=each.chain_name) for each in fleets if each.key_ids]
            return rolling.roll_several(run, fleets, chains, options)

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
        store: SecretStore | None = None,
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
            request = syncing.SyncRequest(hosts, chains, source, tuple(secrets), store)
            return syncing.sync(run, request, dry_run, confirm)

        return run.report(work)

    def audit(
        self,
        chain: str | None = None,
        *,
        max_age: float | None = None,
        horizon: float = DEFAULT_HORIZON,
    ) -> Audit:
        """Check one chain or all. Times are in seconds. Raises FleetError for an unknown chain."""
        failures = self._nodes.connect()
        fleets, unread = self._nodes.survey(chain)
        result = audit(fleets, [*failures, *unread], max_age, horizon, every_chain=chain is None)
        if chain is not None and fleets and not (result.chains or failures or unread):
            raise FleetError(f"No node has a key chain {chain!r}. Check the name.")
        return result

    def _run(self, watcher: Watcher | None, timeout: float) -> Run:
        unchecked = (h.name for h in self.hosts if not (h.check_host_key or h.host_key))
        run = Run(self._nodes, watcher, timeout)
        if names := listed(unchecked):
            run.notes.append(f"{names}: the host key was not checked, as the inventory asks.")
        return run
