"""OpenConfig and Junos, on stand-ins that enforce a schema and are as awkward as the routers."""

import json
import logging
import re
from contextlib import ExitStack

import pytest

from harness import netconfd
from harness.commands import keyturn
from harness.fleet import refused, report, roll, write_inventory
from harness.node import Node
from harness.vendors import MODELS, NETCONF, Router, refusing_commits
from keyturn.rollover import Fleet, Host
from keyturn.rollover.drivers import junos
from tests.support.docs import code_blocks, run_blocks
from tests.support.keyed import chain, key, span, write

SECRET = "the-first-secret-20c"
FIRST = chain(key(1, SECRET, send=span("2026-01-01T00:00:00Z")), name="core")
CHAINS = "/restconf/data/ietf-key-chain:key-chains"


def exported(target, directory):
    (file := directory / "chain.json").write_text(json.dumps(FIRST))
    return keyturn("export", target, "--config", file).succeeded()


@pytest.fixture(autouse=True)
def quick_confirmations(monkeypatch):
    monkeypatch.setattr(junos, "_CONFIRM_ON_JUNOS", 4)
    monkeypatch.setattr(junos, "_CONFIRM_ELSEWHERE", 4)


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    home = tmp_path_factory.mktemp("vendors")
    with ExitStack() as stack:
        platforms = ("openconfig", "iosxr", "srlinux", "junos")
        hosts = {name: stack.enter_context(Router(home / name, name)) for name in platforms}
        yield {"own": stack.enter_context(Node(home / "own")), **hosts}


@pytest.fixture
def hosts(started, tmp_path):
    """Each has key 1, as `keyturn export` writes it."""
    own, *routers = started.values()
    own.http.delete(CHAINS)
    write(own, FIRST)
    for router in routers:
        router.clear()
        config = exported("junos" if router.platform == "junos" else "openconfig", tmp_path)
        lacks = router.platform == "iosxr"
        router.load(re.sub("<send-and-receive>.*", "", config) if lacks else config)
    return started


@pytest.fixture
def fleet(hosts, tmp_path):
    def inventory(*names, **changes):
        chosen = {name: hosts[name].variables for name in ("own", *names)}
        return write_inventory(tmp_path / "inventory.yaml", chosen, **changes)

    return inventory


def secrets_of(node):
    (held,) = node.http.get(f"{CHAINS}/key-chain=core?content=config").json().popitem()[1]
    return {int(each["key-id"]): each["key-string"]["keystring"] for each in held["key"]}


def test_one_fleet_of_all_kinds_is_audited_rolled_and_reported(hosts, fleet, caplog, tmp_path):
    inventory = fleet("openconfig", "iosxr", "junos")
    audit = report(inventory, "audit", "--max-age", "10000d")
    assert audit["findings"] == [] and "openconfig, iosxr: could not verify" in str(audit["notes"])
    for name in ("", *logging.root.manager.loggerDict):
        if name.startswith(("ncclient", "keyturn")) or not name:
            caplog.set_level(logging.DEBUG, name)
    (policy := tmp_path / "policy.yaml").write_text("chains: {core: {max-age: 1d}}")
    keyturn("rotate", "--inventory", inventory, "--policy", policy, "--once").succeeded()
    wanted = secrets_of(hosts["own"])
    assert wanted.keys() == {2} and wanted[2] not in caplog.text
    for name in ("openconfig", "iosxr", "junos"):
        assert hosts[name].secrets() == wanted
        assert "$aes$" not in str(hosts[name].requests) and "$9$" not in str(hosts[name].requests)
    sent = "".join(hosts["junos"].requests)
    assert sent.count("confirmed") == 1 and not re.search(r"lock>.{0,40}running|validate", sent)
    rows = report(inventory, "status")["uses"]
    assert {(row["node"], row["key_id"], row["verdict"]) for row in rows} == {
        (name, 2, "unknown") for name in ("openconfig", "iosxr", "junos")
    }
    made = json.loads(keyturn("report", "--inventory", inventory).succeeded())
    assert (made["verdict"], {each["verdict"] for each in made["keys"]}) == ("unknown", {"unknown"})


def test_the_manuals_first_commands_change_nothing(hosts, fleet, tmp_path):
    fleet("junos")
    before, (block,) = secrets_of(hosts["own"]), code_blocks("docs/vendors.md")
    said = run_blocks(tmp_path, block.replace("inventory.yaml\n", "inventory.yaml || [ $? = 1 ]\n"))
    assert "Nodes read: 2" in said and "<edit-config>" in said
    assert secrets_of(hosts["own"]) == before


def test_sr_linux_gets_a_short_secret_and_only_with_a_reset(hosts, fleet):
    hosts["srlinux"].longest_secret = 20
    inventory = fleet("srlinux")
    assert "srlinux: a new key may reset" in refused(inventory, chain="core")
    assert "srlinux: cannot take" in refused(
        inventory, "--secret-length", "30", "--allow-reset", chain="core"
    )
    roll(inventory, "--allow-reset", chain="core")
    assert hosts["srlinux"].secrets() == secrets_of(hosts["own"]) != {1: SECRET}
    assert "end-time" not in str(hosts["srlinux"].requests)


def test_a_secret_that_is_cut_short_is_never_sent_and_a_wrong_one_is_found(hosts, fleet):
    router, inventory = hosts["openconfig"], fleet("openconfig")
    router.encrypts, router.longest_secret = False, 20
    stopped = roll(inventory, chain="core", outcome="stopped")
    assert "cut it short" in str(stopped["errors"]) and "switch" not in str(stopped["applied"])
    assert "secret-mismatch" in str(report(inventory, "audit")["findings"])
    roll(inventory, "--secret-length", "20", chain="core")
    assert router.secrets() == secrets_of(hosts["own"])


def hang_up_at(number):
    edits = []

    def fault(request):
        edits.extend([request] * ("edit-config" in request and "test-only" not in request))
        if len(edits) == number:
            raise ConnectionError

    return fault


@pytest.mark.parametrize(("name", "edit"), [("openconfig", 2), ("openconfig", 3), ("junos", 2)])
def test_a_lost_session_stops_a_run_that_the_next_finishes(hosts, fleet, name, edit):
    hosts[name].fault, inventory = hang_up_at(edit), fleet(name)
    assert "lost during" in str(roll(inventory, chain="core", outcome="stopped")["errors"])
    hosts[name].fault = lambda request: None
    roll(inventory, chain="core")
    assert len(wanted := secrets_of(hosts["own"])) == 1 and hosts[name].secrets() == wanted


def test_a_refused_commit_and_anothers_changes_leave_the_router_as_it_was(hosts, fleet):
    router, inventory = hosts["junos"], fleet("junos")
    theirs = '<configuration xmlns="http://yang.juniper.net/junos/conf/root"><version>theirs'
    config = f'<config xmlns="{NETCONF}">{theirs}</version></configuration></config>'
    with router.node.netconf() as other:
        other.edit_config(config, target="candidate")
        assert "lock on candidate" in refused(inventory, "--lock-wait", "0", chain="core")
        assert "theirs" in other.get_config("candidate").data_xml
        other.discard_changes()
    router.fault = refusing_commits
    assert "no space left" in str(roll(inventory, chain="core", outcome="stopped")["errors"])
    assert router.secrets() == {1: SECRET}


def test_junos_in_another_zone_keeps_the_old_key_while_it_says_that_it_sends_it(hosts, fleet):
    router, inventory = hosts["junos"], fleet("junos")
    router.hours_ahead, router.stuck_on = -7, 1
    stopped = roll(inventory, "--timeout", "1", chain="core", outcome="stopped")
    assert "junos: it still sends key 1" in str(stopped["errors"]) and len(router.keys()) == 2
    with Fleet.from_inventory(inventory) as both:
        assert router.start_of(router.keys()[2]) == both.read("core")["own"].keys[2].send.start
    router.stuck_on = None
    roll(inventory, chain="core")
    assert router.secrets() == secrets_of(hosts["own"])


@pytest.mark.parametrize("name", ["junos", "openconfig"])
def test_an_empty_router_is_synced_and_never_from_an_encrypted_form(hosts, fleet, name):
    hosts[name].clear()
    keyturn("sync", name, "--inventory", fleet(name), "--chain", "core").succeeded()
    assert hosts[name].secrets() == {1: SECRET}
    hosts["own"].http.delete(CHAINS)
    ended = keyturn("sync", "own", "--inventory", fleet(name), "--chain", "core")
    if name == "junos":
        assert secrets_of(hosts["own"]) == {1: SECRET}
    else:
        assert ended.status == 1 and "needs the secret of key 1" in ended.errors


def test_conflicts_are_named_and_a_dry_run_shows_its_requests(hosts, fleet):
    inventory = fleet("junos", "iosxr")
    assert "iosxr: cannot take" in refused(inventory, "--algorithm", "hmac-sha-512", chain="core")
    words = ["rollover", "--inventory", inventory, "--chain", "core", "--dry-run"]
    shown = keyturn(*words, "--show-requests").succeeded()
    assert "<secret>********</secret>" in shown and "<secret-key>********</secret-key>" in shown
    assert "<confirmed/>" in shown and "edit-config" not in str(hosts["junos"].requests)


def test_a_wrong_host_key_is_refused_though_the_handler_would_take_any(hosts):
    given = hosts["iosxr"].variables
    other = hosts["junos"].variables["ssh_host_key"]
    host = Host(
        "xr", "127.0.0.1", given["ansible_port"], "operator", "router-password", host_key=other
    )
    with Fleet([host]) as fleet:
        (finding,) = fleet.audit().findings
    assert "host key is not the expected one" in finding.text and not hosts["iosxr"].requests


def test_keyturn_model_picks_the_driver(hosts, tmp_path):
    plain = {"plain": hosts["junos"].node.variables}
    roll(write_inventory(tmp_path / "i.yaml", plain, keyturn_model="junos"), chain="core")
    assert hosts["junos"].keys().keys() == {2}


@netconfd.needs_netconfd
@pytest.mark.parametrize(
    ("target", "modules"),
    [
        ("openconfig", ["openconfig-keychain"]),
        ("junos", ["junos-conf-root", "junos-conf-security"]),
    ],
)
def test_netconfd_is_synced_and_rolled(hosts, tmp_path, target, modules):
    if not netconfd.can_run():
        pytest.skip("needs a mount namespace")
    path = f"--modpath={MODELS / target}:/usr/share/yuma/modules"
    with netconfd.Netconfd(startup=True, arguments=[path], modules=modules) as server:
        both = {"own": hosts["own"].variables, "other": server.variables}
        inventory = write_inventory(tmp_path / "i.yaml", both)
        keyturn("sync", "other", "--inventory", inventory, "--chain", "core").succeeded()
        roll(inventory, chain="core")
        server.restart()
        with server.netconf() as session:
            held = session.get_config("running").data_xml
    assert secrets_of(hosts["own"])[2] in held and SECRET not in held
