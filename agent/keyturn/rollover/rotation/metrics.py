"""What `rotate --metrics-port` serves."""

import time
from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from keyturn.rollover.rotation.passes import Rotation

_HELP = {
    "key_age_seconds": "Age of the oldest key that is sent.",
    "max_age_seconds": "The policy's max-age.",
    "next_rollover_timestamp_seconds": "When the keys are next to change.",
    "last_success_timestamp_seconds": "When the oldest key that is sent took over.",
    "overdue": "1 if a key is older than max-age, or its age is not known.",
    "failing": "1 if the last attempt failed, or the chain could not be read.",
    "last_pass_timestamp_seconds": "When the chain was last looked at.",
}


class RotationMetrics(Collector):
    def __init__(self) -> None:
        self.chains: dict[str, tuple[Rotation, float]] = {}
        """Each chain's last pass, and when that was by this machine's clock."""

    def collect(self) -> Iterator[GaugeMetricFamily]:
        values = {name: _values(*each) for name, each in list(self.chains.items())}
        for metric, text in _HELP.items():
            family = GaugeMetricFamily(f"keyturn_rotation_{metric}", text, labels=["chain"])
            for name in (name for name, its in values.items() if metric in its):
                family.add_metric([name], values[name][metric])
            yield family


def _values(rotation: Rotation, seen: float) -> dict[str, float]:
    max_age, decision = rotation.rule.calendar.max_age, rotation.decision
    values = {
        "max_age_seconds": max_age,
        "overdue": float(bool(rotation.errors or decision)),
        "failing": float(bool(rotation.errors)),
        "last_pass_timestamp_seconds": seen,
    }
    if decision:
        values["next_rollover_timestamp_seconds"] = decision.next_rollover
    if decision and decision.since is not None:
        age = values["key_age_seconds"] = decision.now - decision.since + time.time() - seen
        values |= {"overdue": age > max_age, "last_success_timestamp_seconds": decision.since}
    return values
