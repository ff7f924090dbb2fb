"""The Python API, which the commands use."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any, Self

from keyturn.rollover import rolling, syncing
from keyturn.rollover.auditing.audit import DEFAULT_HORIZON, audit
from keyturn.rollover.auditing.findings import Audit
from keyturn.rollover.auditing.lives import KeyReport, key_report
from keyturn.rollover.auditing.status import Status, status
from keyturn.rollover.desired import WantedChain, bring_about
from keyturn.rollover.drivers.driver import Driver
from keyturn.rollover.errors import FleetError, listed, refuse_if
from keyturn.rollover.inventory.hosts import Host, host_from_nornir
from keyturn.rollover.inventory.reader import load_inventory
from keyturn.rollover.model import ChainInfo, KeyHistory, NodeView
from keyturn.rollover.netconf.names import OWN
from keyturn.rollover.netconf.nodes import NetconfNodes
from keyturn.rollover.phased import steps as phased
from keyturn.rollover.phased import tokens
from keyturn.rollover.phased.plans import PhasedPlan
from keyturn.rollover.planning.job import DEFAULT_OVERLAP, Request
from keyturn.rollover.planning.phases import Phase
from keyturn.rollover.planning.plan import Plan
from keyturn.rollover.report import Outcome, Report
from keyturn.rollover.rotation.decision import time_of
from keyturn.rollover.rotation.passes import Rotation, Survey, one_pass
from keyturn.rollover.rotation.policy import Policy
from keyturn.rollover.run import DEFAULT_TIMEOUT, Run, Watcher
from keyturn.rollover.stores.store import SecretStore
from keyturn_datapath.keychain import Secret

DEFAULT_WORKERS = 32
DEFAULT_LOCK_WAIT = 5.0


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
        self._picked: Mapping[str, Collection[str]] = {"all": {host.name for host in self.hosts}}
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
        policy: Policy | None = None,
    ) -> Self:
        """`limit` and each of `skip` are Ansible patterns, as are the `hosts` of a policy to
        rotate by. Raises FleetError.
        """
        skip, limits = list(skip), [] if limit is None else [limit]
        found = load_inventory(file, [*limits, *skip, *(policy.host_patterns if policy else ())])
        left_out = {name for pattern in skip for name in found.picked[pattern]}
        skipped = [host.name for host in found.hosts if host.name in left_out]
        chosen = [host for host in found.hosts if limit is None or host.name in found.picked[limit]]
        fleet = cls(chosen, skipped=skipped, workers=workers, lock_wait=lock_wait, drivers=drivers)
        fleet._limited = len(chosen) < len(found.hosts) and not skipped
        fleet._picked = {**fleet._picked, **found.picked}
        return fleet

    @classmethod
    def from_nornir(cls, nornir: Any, **options: Any) -> Self:
        """Take the hosts of a Nornir object, as it is filtered. `options` are those of `Fleet`."""
        return cls(map(host_from_nornir, nornir.inventory.hosts.values()), **options)

    def succeeded_by(self, other: Self) -> Self:
        """Close this fleet, but pass its sessions on to a later one of the same hosts."""
        if other.hosts == self.hosts:
            other._nodes, self._nodes = self._nodes, other._nodes
        self.close()
        return other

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

    def read_all(self) -> dict[str, dict[str, ChainInfo]]:
        """Return every chain, by its name and then by the node. Raises FleetError."""
        refuse_if(self._nodes.connect())
        fleets, failures = self._nodes.survey(None, secrets=False)
        refuse_if(failures)
        held = (
            (f.chain_name, {n.name: n.chain for n in f.nodes if n.chain.exists}) for f in fleets
        )
        return {name: copies for name, copies in held if copies}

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
        take_over: bool = False,
        show_requests: bool = False,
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
                take_over=take_over,
                preview=self._preview if show_requests else None,
            )
            if failures := self._nodes.connect():
                refuse_if(
                    [*failures, rolling.SKIP_ADVICE]
                    if len(failures) < len(self.hosts)
                    else failures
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

    def status(self, chain: str | None = None, *, max_age: float | None = None) -> Status:
        """Return every use on every node, or those of one chain."""
        failures = self._nodes.connect()
        fleets, unread = self._nodes.survey(None, secrets=False)
        found = status(fleets, [*failures, *unread], max_age)
        if chain is None:
            return found
        if fleets and not any(each.chain_name == chain for each in fleets):
            raise FleetError(f"No node has a key chain {chain!r}. Check the name.")
        findings = tuple(each for each in found.findings if each.chain in (None, chain))
        return Status(tuple(use for use in found.uses if use.chain == chain), findings, found.nodes)

    def report(self, *, since: float, max_age: float) -> KeyReport:
        """Return the life of each key that was sent in the last `since` seconds."""
        failures = self._nodes.connect()
        fleets, unread = self._nodes.survey(None, secrets=False)
        names = [node.name for fleet in fleets[:1] for node in fleet.nodes]
        histories, lost = self._nodes.each(_history, names)
        now = time_of(fleets[0]) if fleets else self._nodes.now()
        return key_report(
            fleets, histories, [*failures, *unread, *lost.values()], now, since, max_age
        )

    def rotate(
        self, policy: Policy, *, dry_run: bool = False, watcher: Watcher | None = None
    ) -> list[Rotation]:
        """Make one pass over a policy's chains, and tell its `notify` of what happens."""
        found = self.rotations(policy, dry_run=dry_run, watcher=watcher)
        return [each if dry_run else each.notified() for each in found]

    def rotations(
        self,
        policy: Policy,
        *,
        dry_run: bool = False,
        watcher: Watcher | None = None,
        resting: Collection[str] = (),
    ) -> Iterator[Rotation]:
        """The same, a chain at a time and telling nobody. The `resting` are only looked at."""
        if unknown := sorted({*policy.host_patterns} - self._picked.keys()):
            raise FleetError(f"Pass the policy to from_inventory, to tell who {unknown[0]!r} is.")
        failures = self._nodes.connect()
        fleets, unread = self._nodes.survey(None, secrets=False)
        survey = Survey(fleets, [*failures, *unread], self._picked)
        run = self._run(watcher, DEFAULT_TIMEOUT)
        return one_pass(policy, survey, run, dry_run, resting)

    def survey(self, chain: str) -> dict[str, str]:
        """Return what `make_plan` needs to know of each host. Raises FleetError."""
        refuse_if(self._nodes.connect())
        return {node.name: tokens.encode("survey", node) for node in self._nodes.read(chain).nodes}

    def step(
        self,
        plan: PhasedPlan,
        phase: str,
        receipts: Iterable[str] = (),
        *,
        secrets: Sequence[Secret] = (),
        store: SecretStore | None = None,
        timeout: float = DEFAULT_TIMEOUT,
    ) -> tuple[Report, list[str]]:
        """Take these hosts through one phase of a plan, and return their receipts if it is done.

        `receipts` must have those of all the plan's hosts for the phase before.
        """
        run, names = self._run(None, timeout), [host.name for host in self.hosts]

        def work() -> Outcome:
            due = phased.check_turn(plan, phase, names, receipts)
            refuse_if(self._nodes.connect() if plan.job else ())
            phased.take_step(run, plan, due, secrets, store)
            return Outcome.DONE

        report = run.report(work)
        return report, [phased.receipt(plan, Phase(phase), name) for name in names if report.ok]

    def put(
        self, wanted: WantedChain, *, dry_run: bool = False
    ) -> dict[str, tuple[ChainInfo, ChainInfo]]:
        """Write a chain as it is given, and return each node's before and after."""
        refuse_if(self._nodes.connect())
        return bring_about(self._run(None, DEFAULT_TIMEOUT), wanted, dry_run)

    def own_nodes(self) -> tuple[NetconfNodes, list[str]]:
        """Return the sessions, and the names of the hosts that run keyturn. Raises FleetError."""
        failures = self._nodes.connect()
        refuse_if([*failures, "To leave a host out, give --skip HOST."] if failures else ())
        drivers = self._nodes.drivers
        return self._nodes, [name for name, each in drivers.items() if OWN in each.modules]

    def _preview(self, old: NodeView, new: NodeView, confirmed: bool) -> list[str]:
        return self._nodes.drivers[old.name].masked_requests(old, new, confirmed)

    def _run(self, watcher: Watcher | None, timeout: float) -> Run:
        unchecked = (h.name for h in self.hosts if not (h.check_host_key or h.host_key))
        run = Run(self._nodes, watcher, timeout)
        if names := listed(unchecked):
            run.notes.append(f"{names}: the host key was not checked, as the inventory asks.")
        return run


async def _history(driver: Driver) -> KeyHistory | None:
    with driver.session.asking("a read"):
        return await driver.history()
