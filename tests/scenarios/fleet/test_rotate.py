"""`keyturn rotate`, `status` and `report` on a real lab."""

import csv
import io
import json
import re
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import pytest
import yaml
from lxml import html

from harness.commands import keyturn
from harness.fleet import (
    CHAINS,
    chain_with,
    common_keys,
    hosts_of,
    key_entry,
    merge,
    report,
    write_inventory,
)
from harness.lab import Lab, chain_topology
from harness.paths import KEYTURN
from harness.waiting import wait_until
from keyturn_common.times import format_time

pytestmark = pytest.mark.usefixtures("unharmed")
ODD = '=1+1,"<b>é'


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with Lab(chain_topology(3), tmp_path_factory.mktemp("rotate") / "lab") as lab:
        yield lab


@pytest.fixture
def rotate(lab, tmp_path):
    def run(*words, inventory=lab.inventory, **chains):
        notify = {"command": ["tee", "-a", str(tmp_path / "events")]}
        (file := tmp_path / "policy.yaml").write_text(
            yaml.safe_dump({"chains": chains, "notify": notify})
        )
        return keyturn("rotate", "--inventory", inventory, "--policy", file, *words)

    return run


@pytest.fixture
def timed(lab):
    """A chain that nothing uses, whose key is ten days old."""
    lifetime = {"send-accept-lifetime": {"start-date-time": in_days(-10)}}
    for node in lab.nodes.values():
        merge(node, chain_with("timed", key_entry(1, lifetime=lifetime)))
    yield
    for node in lab.nodes.values():
        node.http.delete(f"{CHAINS}/key-chain=timed")


def in_days(days):
    return format_time(int(time.time()) + days * 86_400)


def lines_of(file):
    return [json.loads(line) for line in file.read_text().splitlines()]


def test_with_nothing_due_it_writes_nothing_and_needs_no_lock(lab, rotate, timed, tmp_path):
    with lab.nodes["node2"].netconf() as other, other.locked("running"):
        assert "Next: roll at" in rotate("--once", **{"*": {"max-age": "90d"}}).succeeded()
    said = rotate("--dry-run", timed={"max-age": "90d"}).succeeded()
    assert f"roll at {in_days(71)[:10]}" in said and said.count("at an age of 81 d") == 4
    assert not (tmp_path / "events").exists()


def test_a_failing_store_changes_nothing_and_holds_up_no_other_chain(lab, rotate, timed, tmp_path):
    before, kept = common_keys(lab.inventory), tmp_path / "kept"
    failing = {"max-age": "1s", "store": {"command": ["false"]}}
    ended = rotate(
        "--once", rift=failing, timed={"max-age": "9d", "store": {"command": ["tee", str(kept)]}}
    )
    assert ended.status == 1 and common_keys(lab.inventory) == before
    (stored,), (new,) = lines_of(kept), common_keys(lab.inventory, "timed").values()
    assert (stored["key-id"], stored["check-value"]) == (2, new.check_value.hex(":"))
    events = lines_of(tmp_path / "events")
    assert [(each["chain"], each["event"]) for each in events] == [
        ("rift", "failure"),
        ("timed", "rollover"),
    ]
    assert stored["secret"] not in f"{events}{ended}"


def test_a_freeze_wins_and_another_algorithm_is_due(lab, rotate, timed):
    frozen = {"max-age": "9d", "freezes": [{"from": in_days(-1), "until": in_days(10)}]}
    ended = rotate("--once", timed=frozen)
    assert ended.status == 1 and "waits for a freeze" in ended.output
    assert re.search(r"policy.yaml:\d+: this freeze wins", ended.errors)
    rotate("--once", timed={"max-age": "90d", "algorithm": "hmac-sha-512"}).succeeded()
    assert common_keys(lab.inventory, "timed")[2].algorithm == "hmac-sha-512"


def test_keys_ahead_need_lifetimes(lab, rotate, timed):
    ended = rotate(
        "--once", **{name: {"max-age": "9d", "keys-ahead": 2} for name in ("rift", "timed")}
    )
    assert ended.status == 2 and "Set it to by-lifetime" in ended.errors
    starts = [key.send.start for key in common_keys(lab.inventory, "timed").values()]
    assert [round((each - time.time()) / 86_400, 1) for each in starts] == [0, 8.1, 16.2]


def test_a_canary_goes_first_and_a_node_is_rebuilt_from_the_store(lab, rotate, timed, tmp_path):
    kept = str(tmp_path / "kept")
    store = {"command": ["tee", "-a", kept], "read-command": ["cat", kept]}
    said = rotate(
        "--once", rift={"max-age": "1s", "canary": "node3"}, timed={"max-age": "9d", "store": store}
    )
    assert re.findall(r"^canary +(\S+)", said.succeeded(), re.M) == ["node3:", "passed"]
    user = {"name": "operator", "password": "$0$a password"}
    group = {"name": "key-operators", "user-name": ["operator"]}
    for node in lab.nodes.values():
        system = {"authentication": {"user": [user]}}
        merge(
            node,
            {"ietf-system:system": system, "ietf-netconf-acm:nacm": {"groups": {"group": [group]}}},
        )
    lab.nodes["node1"].http.delete(f"{CHAINS}/key-chain=timed")
    login = {"ansible_user": "operator", "ansible_password": "a password"}
    words = [
        "sync",
        "node1",
        "--chain",
        "timed",
        "-i",
        write_inventory(tmp_path / "i.yaml", hosts_of(lab), **login),
    ]
    assert keyturn(*words).status == 1
    keyturn(*words, "--policy", tmp_path / "policy.yaml").succeeded()
    assert common_keys(lab.inventory, "timed").keys() == {2}


def test_the_service_retries_tells_a_webhook_and_serves_metrics(lab, timed, tmp_path):
    heard = []

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            heard.append(json.loads(self.rfile.read(int(self.headers["content-length"])))["event"])
            (tmp_path / "mended").touch()
            self.send_response(204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Hook) as hook:
        threading.Thread(target=hook.serve_forever, daemon=True).start()
        rule = {"max-age": "3s", "store": {"command": ["test", "-e", str(tmp_path / "mended")]}}
        rule["notify"] = {"webhook": f"http://127.0.0.1:{hook.server_port}/"}
        (file := tmp_path / "policy.yaml").write_text(yaml.safe_dump({"chains": {"timed": rule}}))
        words = [KEYTURN, "rotate", "-i", lab.inventory, "--policy", file, "--metrics-port", "0"]
        with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as service:
            try:
                url = service.stdout.readline().split()[-1]
                wait_until(lambda: heard.count("rollover") > 1, "two rollovers", 90)
                metrics = httpx.get(url, trust_env=False).text
            finally:
                service.terminate()
                service.communicate()
                hook.shutdown()
    assert heard[0] == "failure" and service.returncode == 0
    for name in ("key_age_seconds", "next_rollover", "last_success", "overdue"):
        assert re.search(rf'^keyturn_rotation_{name}\w*{{chain="timed"}} \d', metrics, re.M)


def test_status_has_a_row_for_each_use_and_a_dead_host_is_a_problem(lab, tmp_path):
    ended = keyturn("status", "-i", lab.inventory, "--json")
    rows = json.loads(ended.output)["uses"]
    assert len(rows) == 7 and all(row["key_age"] > 0 for row in rows)
    link = next(row for row in rows if (row["node"], row["name"]) == ("node2", "up"))
    assert [peer["key_id"] for peer in link["peers"]] == [link["key_id"]]
    hosts = hosts_of(lab) | {"dead": hosts_of(lab)["node1"] | {"ansible_port": 1}}
    ended = keyturn("status", "-i", write_inventory(tmp_path / "i.yaml", hosts))
    assert ended.status == 1 and ended.output.startswith("unreachable: dead")


def test_the_report_has_every_key_that_was_sent(lab, tmp_path):
    before = common_keys(lab.inventory).keys()
    report(lab.inventory, "rollover", "--all", "--yes")
    words = ["report", "-i", lab.inventory, "--since", "1h", "--max-age"]
    made = json.loads(keyturn(*words, "1d").succeeded())
    by_id = {key["key_id"]: key for key in made["keys"]}
    assert by_id.keys() >= {1, 300, *before} and made["verdict"] == "unknown"
    assert (by_id[1]["reason"], by_id[1]["removed_by"], len(by_id[1]["nodes"])) == (
        "replaced",
        "admin",
        3,
    )
    assert {key["verdict"] for key in made["keys"]} == {"compliant"} and len(made["unknown"]) == 3
    strict = keyturn(*words, "0.1s")
    assert strict.status == 1 and 1 in {
        key["key_id"] for key in json.loads(strict.output)["breaches"]
    }
    hosts = hosts_of(lab) | {ODD: hosts_of(lab)["node1"] | {"ansible_port": 1}}
    words[2] = write_inventory(tmp_path / "i.yaml", hosts)
    table = keyturn(*words, "1d", "--format", "csv").output.lstrip("\ufeff")
    rows = list(csv.DictReader(io.StringIO(table)))
    assert {row["verdict"] for row in rows} == {"unknown"} and f"'{ODD}" in {
        r["nodes"] for r in rows
    }
    page = html.fromstring(keyturn(*words, "1d", "--format", "html").output)
    assert ODD in page.text_content() and not page.xpath("//b|//script|//@src|//@href")
    assert len(page.xpath("//td[@class='track']/i")) >= len(by_id)
