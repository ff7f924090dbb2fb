"""Metrics, health and the example alert rules."""

import asyncio
import re
import subprocess
from contextlib import asynccontextmanager
from math import inf

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from harness.paths import ROOT, find_program, needs_program
from keyturn.engine.view import Gate
from keyturn.monitoring.service import Monitor
from keyturn.rollover.rotation.metrics import RotationMetrics
from tests.support.keyed import SESSION, agent_in, chain, in_seconds, key, link_ends, rift, span

RULES = ROOT / "examples" / "prometheus-alerts.yaml"
DAY = 86400
AWKWARD = 'a "b"\\\n# é'


@asynccontextmanager
async def monitored(directory):
    async with agent_in(directory, more=[Monitor]) as agent:
        yield agent, agent.node.find(Monitor)


def samples(text):
    return {
        (sample.name.removeprefix("keyturn_"), *(v for _, v in sorted(sample.labels.items()))): (
            sample.value
        )
        for family in text_string_to_metric_families(text.decode())
        for sample in family.samples
    }


@pytest.fixture(scope="module")
def scraped(tmp_path_factory):
    """The metrics of a node whose neighbor has another secret."""

    async def scrape(directory):
        async with monitored(directory / "a") as (a, monitor), agent_in(directory / "b") as b:
            ends = link_ends()
            dated = key(1, send=span(in_seconds(-10 * DAY), in_seconds(5 * DAY)))
            await a.merge(chain(dated) | rift(0, ends[0]))
            await a.merge(chain(key(7, algorithm="md5"), name=AWKWARD))
            await b.merge(chain(key(1, "another secret")) | rift(1, ends[1]))
            await a.notified("authentication-failure")
            return await monitor.metrics(SESSION)

    return asyncio.run(scrape(tmp_path_factory.mktemp("metrics")))


def test_metrics_count_errors_by_interface_and_cause(scraped):
    found = samples(scraped)
    errors = {name[1]: n for name, n in found.items() if name[0] == "authentication_errors_total"}
    assert len(errors) == 11
    assert [cause for cause, count in errors.items() if count] == ["incorrect-outer-fingerprint"]
    assert found["authentication_accepted_total", "non-empty-outer", "if0"] == 0
    assert found["adjacency_state", "if0", "one-way"] == 1
    assert found["adjacency_state", "if0", "three-way"] == 0
    assert found[("commit_duration_seconds_count",)] == 2
    assert b"secret" not in scraped


def test_metrics_tell_how_long_each_chain_lasts_and_how_old_its_key_is(scraped):
    found = samples(scraped)
    assert found["key_chain_valid_seconds", "c"] == pytest.approx(5 * DAY, abs=120)
    assert found["key_chain_send_key_age_seconds", "c"] == pytest.approx(10 * DAY, abs=120)
    assert found["key_chain_valid_seconds", AWKWARD] == inf
    assert found["key_chain_send_key_age_seconds", AWKWARD] < 120
    assert (found["key_chain_in_use", "c"], found["key_chain_in_use", AWKWARD]) == (1, 0)
    assert found["key_chain_problems", AWKWARD, "weak-algorithm"] == 1


def test_the_rules_and_the_manual_name_the_metrics_that_exist(scraped):
    served = {name[0] for name in samples(scraped) if not name[0].startswith("process_")}
    rules = yaml.safe_load(RULES.read_text())["groups"][0]["rules"]
    of_rotate = {family.name.removeprefix("keyturn_") for family in RotationMetrics().collect()}
    named = {name for rule in rules for name in re.findall(r"keyturn_(\w+)", rule["expr"])}
    assert named <= served | of_rotate
    listed = re.findall(r"^\| `keyturn_(\w+)`", (ROOT / "docs/monitoring.md").read_text(), re.M)
    served |= {"use_peer_up", "use_peer_key_id"}  # It has no peer. The daemons' tests see these.
    assert set(listed) == {re.sub("_(bucket|count|sum)$", "", name) for name in served}


@needs_program("promtool")
def test_prometheus_accepts_the_metrics_and_the_rules(scraped):
    promtool = find_program("promtool")
    subprocess.run([promtool, "check", "metrics"], input=scraped, check=True)
    subprocess.run([promtool, "check", "rules", RULES], check=True)


@needs_program("promtool")
def test_each_alert_fires_for_its_case_alone():
    cases = ROOT / "tests" / "scenarios" / "web" / "alert_cases.yaml"
    subprocess.run([find_program("promtool"), "test", "rules", cases], check=True)


def test_metrics_leave_out_what_the_reader_may_not_see(tmp_path):
    class Hiding(Gate):
        def enter(self, schema, key):
            return None if key == ("hidden",) or schema.name == "problem" else self

    async def scenario():
        async with monitored(tmp_path) as (agent, monitor):
            await agent.merge(chain(key(1), name="hidden"))
            await agent.merge(chain(key(1, send=span(end=in_seconds(60)))))
            agent.operations.access.gate = lambda session: Hiding()
            return await monitor.metrics(SESSION)

    text = asyncio.run(scenario())
    assert b"hidden" not in text
    assert ("key_chain_send_key_id", "c") in samples(text)
    assert ("key_chain_valid_seconds", "c") not in samples(text)


@pytest.mark.parametrize(
    ("end", "expiry", "selection", "expected"),
    [
        (DAY, "drop", {}, (True, "ok")),
        (-DAY, "keep", {}, (True, "degraded")),
        (-DAY, "drop", {}, (False, "failing")),
        (-DAY, "drop", {"active-key": 1}, (True, "ok")),
    ],
)
def test_health_follows_the_keys_in_use(tmp_path, end, expiry, selection, expected):
    async def scenario():
        async with monitored(tmp_path) as (agent, monitor):
            keys = chain(key(1, send=span(end=in_seconds(end))), **{"last-key-expiry": expiry})
            outer = {"outer-authentication": {"key-chain": "c", **selection}}
            await agent.merge(
                keys | rift(0, link_ends()[0], **outer, **{"protect-adjacencies": False})
            )
            return await monitor.health()

    healthy, report = asyncio.run(scenario())
    assert (healthy, report["status"]) == expected
