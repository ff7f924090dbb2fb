"""The node's metrics in Prometheus's text format."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from prometheus_client import Histogram, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    Metric,
)
from prometheus_client.process_collector import ProcessCollector
from prometheus_client.registry import Collector

from keyturn.monitoring.readings import ChainReading, LinkReading, Readings
from keyturn_datapath.keychain import ProblemKind
from keyturn_datapath.rift.state import LinkState

_TOTAL = "total-authentication-errors"
_ACCEPTED = "-fingerprint-accepted"


@dataclass(frozen=True)
class _Scrape(Collector):
    readings: Readings
    commits: Histogram

    def collect(self) -> Iterator[Metric]:
        links = list(self.readings.links())
        yield from _adjacencies(links)
        yield from _authentication(links)
        chains = list(self.readings.chains())
        yield from _chains(chains, self.readings.now)
        yield from _uses(chains)
        for histogram in self.commits.collect():
            histogram.samples = [s for s in histogram.samples if not s.name.endswith("_created")]
            yield histogram
        yield from ProcessCollector(registry=None).collect()


def render(readings: Readings, commits: Histogram) -> bytes:
    return generate_latest(_Scrape(readings, commits))


def _adjacencies(links: Sequence[LinkReading]) -> list[Metric]:
    states = GaugeMetricFamily(
        "keyturn_adjacency_state",
        "1 for the state that a link is in, 0 for the others.",
        labels=["interface", "state"],
    )
    flaps = CounterMetricFamily(
        "keyturn_adjacency_flaps", "Times that a link has left three-way.", labels=["interface"]
    )
    for link in links:
        for state in LinkState if link.state else ():
            states.add_metric([link.name, state.value], link.state == state.value)
        if link.flaps is not None:
            flaps.add_metric([link.name], link.flaps)
    return [states, flaps]


def _authentication(links: Sequence[LinkReading]) -> list[Metric]:
    errors = CounterMetricFamily(
        "keyturn_authentication_errors", "Packets refused.", labels=["interface", "cause"]
    )
    accepted = CounterMetricFamily(
        "keyturn_authentication_accepted",
        "Fingerprints accepted. A TIE has an outer and an origin one.",
        labels=["interface", "fingerprint"],
    )
    for link in links:
        for name, packets in link.counters.items():
            if name.endswith(_ACCEPTED):
                accepted.add_metric([link.name, name.removesuffix(_ACCEPTED)], packets)
            elif name != _TOTAL:
                errors.add_metric([link.name, name], packets)
    return [errors, accepted]


def _chains(chains: Sequence[ChainReading], now: float) -> list[Metric]:
    def gauge(name: str, text: str, *labels: str) -> GaugeMetricFamily:
        return GaugeMetricFamily(f"keyturn_key_chain_{name}", text, labels=["chain", *labels])

    in_use = gauge("in_use", "1 if anything takes keys from the chain.")
    timed = gauge("follows_lifetimes", "1 if a use lets the chain's lifetimes choose a key.")
    valid = gauge("valid_seconds", "Seconds until the chain has no key that is valid for sending.")
    age = gauge("send_key_age_seconds", "Age of the oldest key that is being sent.")
    key_id = gauge("send_key_id", "The key that the chain's lifetimes choose for sending.")
    problems = gauge("problems", "Problems of the chain, present and to come.", "kind")
    for chain in chains:
        labels = [chain.name]
        in_use.add_metric(labels, bool(chain.uses))
        timed.add_metric(labels, chain.follows_lifetimes)
        if chain.valid_until is not None:
            valid.add_metric(labels, max(chain.valid_until - now, 0))
        if chain.send_key_since is not None:
            age.add_metric(labels, max(now - chain.send_key_since, 0))
        if chain.send_key_id is not None:
            key_id.add_metric(labels, chain.send_key_id)
        for kind in ProblemKind:
            if count := chain.problems.count(kind.value):
                problems.add_metric([chain.name, kind.value], count)
    return [in_use, timed, valid, age, key_id, problems]


def _uses(chains: Sequence[ChainReading]) -> list[Metric]:
    names = ["chain", "consumer", "use"]

    def gauge(name: str, text: str, *labels: str) -> GaugeMetricFamily:
        return GaugeMetricFamily(f"keyturn_use_{name}", text, labels=[*names, *labels])

    key_id = gauge("send_key_id", "The key that a use really sends.")
    in_sync = gauge("in_sync", "1 if its consumer holds the chain as it is configured.")
    down = gauge("down", "1 if it lacks a peer that it should have.")
    errors = CounterMetricFamily("keyturn_use_errors", "Packets refused.", labels=names)
    verdict = gauge("verdict", "1 for the node's verdict on a use.", "verdict")
    peer_up = gauge("peer_up", "1 if a peer is live.", "peer")
    peer_key = gauge("peer_key_id", "The key that a peer signs with.", "peer")
    for chain in chains:
        for use in chain.uses:
            labels = [chain.name, use.consumer, use.name]
            samples: list[tuple[GaugeMetricFamily | CounterMetricFamily, list[str], int | None]] = [
                (key_id, labels, use.send_key_id),
                (in_sync, labels, use.in_sync),
                (down, labels, use.is_down),
                (errors, labels, use.errors),
                (verdict, [*labels, use.verdict or ""], 1 if use.verdict else None),
            ]
            for peer, is_up, its_key in use.peers:
                samples += [(peer_up, [*labels, peer], is_up), (peer_key, [*labels, peer], its_key)]
            for family, its_labels, value in samples:
                if value is not None:
                    family.add_metric(its_labels, value)
    return [key_id, in_sync, down, errors, verdict, peer_up, peer_key]
