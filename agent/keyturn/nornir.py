"""Tasks for Nornir. Each works on its task's host, and `run` is the barrier between phases."""

from collections.abc import Iterable, Sequence
from typing import Any

from nornir.core import Nornir
from nornir.core.task import Result, Task

from keyturn.rollover import PHASES, Fleet, FleetError, PhasedPlan, Secret, SecretStore, make_plan
from keyturn.rollover.inventory.hosts import host_from_nornir

__all__ = ["read_chain", "rollover", "step", "survey"]


def _fleet(task: Task) -> Fleet:
    return Fleet([host_from_nornir(task.host)])


def read_chain(task: Task, chain: str) -> Result:
    """The result is the host's `ChainInfo`."""
    with _fleet(task) as fleet:
        return Result(task.host, fleet.read(chain)[task.host.name])


def survey(task: Task, chain: str) -> Result:
    """The result is what `make_plan` takes."""
    with _fleet(task) as fleet:
        return Result(task.host, fleet.survey(chain)[task.host.name])


def step(
    task: Task,
    plan: PhasedPlan,
    phase: str,
    receipts: Iterable[str] = (),
    secrets: Sequence[Secret] = (),
    store: SecretStore | None = None,
) -> Result:
    """The result is the host's receipt."""
    with _fleet(task) as fleet:
        report, own = fleet.step(plan, phase, receipts, secrets=secrets, store=store)
    if not report.ok:
        raise FleetError(*report.errors)
    return Result(task.host, own[0], changed=bool(report.applied))


def rollover(
    nornir: Nornir,
    chain: str,
    secrets: Sequence[Secret] = (),
    store: SecretStore | None = None,
    **options: Any,
) -> PhasedPlan:
    """Run every phase. `options` are those of `make_plan`. Raises FleetError."""

    def on_all(task: Any, **arguments: Any) -> list[str]:
        results = nornir.run(task, on_failed=True, raise_on_error=False, **arguments)
        if results.failed:
            raise FleetError(*(str(each.exception) for each in results.failed_hosts.values()))
        return [each.result for each in results.values()]

    plan = make_plan(on_all(survey, chain=chain), secrets=secrets, store=store, **options)
    receipts: list[str] = []
    for phase in PHASES:
        given = {"receipts": frozenset(receipts), "secrets": secrets, "store": store}
        receipts = on_all(step, plan=plan, phase=phase, **given)
    return plan
