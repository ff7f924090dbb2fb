"""Passes without end. All that it remembers is when to try again, and what it has said."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf
from pathlib import Path

from keyturn.rollover.errors import FleetError
from keyturn.rollover.fleet import Fleet
from keyturn.rollover.rotation.metrics import RotationMetrics
from keyturn.rollover.rotation.passes import Rotation
from keyturn.rollover.rotation.policy import Policy, read_policy
from keyturn.rollover.run import Watcher

#: The longest time between two looks at the policy, the inventory and the fleet.
LOOK = 60.0
_FIRST_RETRY, _LONGEST_RETRY, _LEAST_REST = 10.0, 900.0, 0.2


@dataclass(frozen=True)
class _Retry:
    at: float
    pause: float
    failure: Rotation


@dataclass
class Service:
    policy_file: Path
    policy: Policy
    #: Reads the inventory again.
    open_fleet: Callable[[Policy], Fleet]
    watcher: Watcher
    show: Callable[[Rotation], None]
    warn: Callable[[str], None]

    def __post_init__(self) -> None:
        self.metrics = RotationMetrics()
        self._retries: dict[str, _Retry] = {}
        self._said: dict[str, object] = {}

    def run(self, fleet: Fleet) -> None:
        opened = time.monotonic()
        try:
            while True:
                time.sleep(max(self._pass(fleet), _LEAST_REST))
                try:
                    policy = read_policy(self.policy_file)
                    if policy != self.policy or time.monotonic() - opened >= LOOK:
                        fleet, opened = (
                            fleet.succeeded_by(self.open_fleet(policy)),
                            time.monotonic(),
                        )
                    if policy != self.policy:
                        self.policy, self._retries = policy, {}
                        for warning in policy.warnings:
                            self.warn(warning)
                    self._said.pop("", None)
                except FleetError as error:
                    if self._is_news("", error.reasons):
                        self.warn(f"{error} The files as they were read before stay in force.")
        finally:
            fleet.close()

    def _is_news(self, subject: str, state: object) -> bool:
        was, self._said[subject] = self._said.get(subject), state
        return was != state

    def _pass(self, fleet: Fleet) -> float:
        """Return how long to rest."""
        began, wake, names = time.monotonic(), inf, set()
        resting = {name for name, retry in self._retries.items() if retry.at > began}
        for found in fleet.rotations(self.policy, watcher=self.watcher, resting=resting):
            rotation, now, name = found, time.monotonic(), found.chain
            if name in resting and found.decision and found.decision.is_due:
                rotation = replace(found, errors=self._retries[name].failure.errors)
            else:
                self._note(found, now)
            names.add(name)
            self.metrics.chains[name] = rotation, time.time()
            if name in self._retries:
                wake = min(wake, self._retries[name].at)
            elif decision := rotation.decision:
                wake = min(wake, now + min(decision.when, decision.next_rollover) - decision.now)
        for name in self.metrics.chains.keys() - names:
            del self.metrics.chains[name]
        return min(wake - time.monotonic(), LOOK)

    def _note(self, rotation: Rotation, now: float) -> None:
        earlier, calendar = self._retries.pop(rotation.chain, None), rotation.rule.calendar
        if rotation.errors:
            # Several tries must fit into a window, and into the last tenth of a key's life.
            room = min(calendar.max_age / 10, calendar.window.length if calendar.window else inf)
            longest = min(max(room / 4, 1), _LONGEST_RETRY)
            pause = min(2 * earlier.pause if earlier else _FIRST_RETRY, longest)
            self._retries[rotation.chain] = _Retry(now + pause, pause, rotation)
        decision = rotation.decision
        outlook = decision and (decision.action, decision.is_overdue, decision.since)
        is_news = self._is_news(rotation.chain, (outlook, rotation.errors))
        if is_news or (rotation.report and rotation.report.applied):
            self.show(rotation.notified())
