"""`rollover`, `sync` and `audit` as an operator runs them, on the manual's lab."""

import io
import logging
import shlex
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.commands import keyturn
from harness.fleet import (
    CHAINS,
    chain_with,
    chains,
    common_keys,
    hosts_of,
    key_entry,
    merge,
    refused,
    report,
    roll,
    write_inventory,
)
from harness.lab import LEAF_SPINE, Lab
from harness.netconfd import make_ssh_key
from harness.paths import KEYTURN, needs_program
from keyturn.rollover import Fleet, Interrupted, Outcome, Phase, read_secrets
from tests.support.docs import code_blocks

CANDIDATE_CHANGE = """<config><key-chains xmlns="urn:ietf:params:xml:ns:yang:ietf-key-chain">
<key-chain><name>draft</name></key-chain></key-chains></config>"""


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with Lab(LEAF_SPINE, tmp_path_factory.mktemp("manual") / "lab") as lab:
        yield lab.wait_until_up()


@pytest.fixture
def leaf(lab):
    return lab.nodes["leaf1"]


@pytest.fixture
def spare_chain(lab):
    """The chain `timed`, which RIFT does not use."""
    for node in lab.nodes.values():
        merge(node, chain_with("timed", key_entry(1)))
    yield
    for node in lab.nodes.values():
        node.http.delete(f"{CHAINS}/key-chain=timed")


def add_user(lab, name, group, **more):
    users = {"authentication": {"user": [{"name": name, "password": "$0$their-password", **more}]}}
    groups = {"groups": {"group": [{"name": group, "user-name": [name]}]}}
    for node in lab.nodes.values():
        merge(node, {"ietf-system:system": users, "ietf-netconf-acm:nacm": groups})
    file = lab.directory.with_name(f"{name}.yaml")
    return write_inventory(
        file, hosts_of(lab), ansible_user=name, ansible_password="their-password"
    )


def configurations(lab):
    return [node.http.get("/restconf/data?content=config").json() for node in lab.nodes.values()]


def run_commands_of(page):
    lines = (line for block in code_blocks(page) for line in block.splitlines())
    return [keyturn(*shlex.split(line)[1:]).succeeded() for line in lines if " lab " not in line]


def test_the_first_rollover_goes_as_the_manual_says(lab, unharmed, monkeypatch):
    monkeypatch.chdir(lab.directory.parent)
    page = "docs/first-rollover.md"
    assert code_blocks(page)[0] == "keyturn lab examples/leaf-spine.yaml --dir lab\n"
    plan, progress, _, _, audit = run_commands_of(page)
    shown = code_blocks(page, "text")[0].splitlines()
    printed = plan.splitlines()[-len(shown) :]
    assert [line.split(" 20")[0] for line in printed] == [line.split(" 20")[0] for line in shown]
    steps = {tuple(line.split()[:2]) for line in progress.splitlines()}
    assert {(p, f"{n}:") for p in ("stage", "switch", "retire") for n in lab.nodes} < steps
    assert progress.splitlines()[-1].startswith("Done") and audit.startswith("No findings")
    keys = common_keys(lab.inventory)
    kept = [secret.check_value for secret in read_secrets("rift.secrets")]
    assert kept == [keys[2].check_value, keys[1002].check_value]


def test_the_commands_of_the_fleet_manual_work(lab, spare_chain, monkeypatch):
    monkeypatch.chdir(lab.directory.parent)
    for node in lab.nodes.values():
        merge(node, chain_with("rift", key_entry(250, "a secret that has leaked")))
    rolled, scheduled, aborted, revoked, synced, _ = run_commands_of("docs/fleets.md")
    assert "Scheduled: replace key 1 with key 2" in scheduled and "withdraw key 2" in aborted
    assert "Done" in rolled and "remove key 250" in revoked and "nothing to do" in synced
    assert common_keys(lab.inventory, "timed").keys() == {1}


def test_the_api_example_runs_and_logs_no_secret(lab, monkeypatch, capsys, caplog):
    monkeypatch.chdir(lab.directory.parent)
    with caplog.at_level(logging.DEBUG), caplog.at_level(logging.DEBUG, "asyncssh"):
        exec(code_blocks("docs/scripting.md", "python")[0], {})
    keys = lab.nodes["leaf1"].http.get(f"{CHAINS}/key-chain=rift?content=config").json()
    secrets = [k["key-string"]["keystring"] for k in keys["ietf-key-chain:key-chain"][0]["key"]]
    printed = capsys.readouterr().out
    assert f"leaf4 {sorted(common_keys(lab.inventory))}" in printed and "asyncssh" in caplog.text
    password = lab.nodes["leaf1"].variables["ansible_password"]
    assert not [secret for secret in (*secrets, password) if secret in caplog.text + printed]


@pytest.mark.parametrize(("typed", "status"), [("", 1), ("n\n", 1), ("Yes\n", 0)])
def test_without_yes_only_an_answer_of_yes_changes_anything(lab, monkeypatch, typed, status):
    before = common_keys(lab.inventory)
    monkeypatch.setattr(sys, "stdin", io.StringIO(typed))
    ended = keyturn("rollover", "-i", lab.inventory, "--chain", "rift")
    assert ended.status == status and "Go ahead?" in ended.output
    assert (common_keys(lab.inventory) == before) == bool(status)
    assert ("Give --yes" in ended.errors) == (not typed)


def test_a_secret_on_standard_input_arrives_as_it_is(lab, leaf, spare_chain, monkeypatch):
    secret = "<ça & \"là\"> ]]>]]> 'secret'"
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(f"\ufeff{secret}\r\n".encode())))
    made = roll(lab.inventory, "--secret-file=-", "--algorithm=sha-224", chain="timed")
    key = leaf.http.get(f"{CHAINS}/key-chain=timed/key=2?content=config").json()
    (key,) = key["ietf-key-chain:key"]
    assert key["key-string"] == {"keystring": secret} and "là" not in str(made)
    assert key["crypto-algorithm"] == "keyturn-key-chain:sha-224"


def test_a_node_that_cannot_be_logged_in_to_is_named_and_nothing_changes(lab, tmp_path):
    hosts, before = hosts_of(lab), configurations(lab)
    faults = {
        "spine1": {"ansible_password": "not-the-password"},
        "spine2": {"ssh_host_key": hosts["leaf1"]["ssh_host_key"]},
        "leaf1": {"ssh_host_key": None, "ansible_netconf_ssh_config": None},
        "leaf2": {"ansible_ssh_private_key_file": str(tmp_path / "absent")},
        "leaf3": {"ssh_host_key": "ssh-ed25519 rubbish"},
        "leaf4": {"ansible_ssh_private_key_file": str(lab.inventory)},
    }
    broken = {name: variables | faults.get(name, {}) for name, variables in hosts.items()}
    errors = refused(write_inventory(tmp_path / "broken.yaml", broken))
    assert "spine1: authentication failed" in errors and "not-the-password" not in errors
    assert "spine2: its host key is not the expected one" in errors
    assert "leaf1: its host key is not known" in errors
    assert "leaf2: cannot read" in errors and "leaf3: its host key cannot be read" in errors
    assert "inventory.yaml is not a private key" in errors and configurations(lab) == before


@needs_program("ssh-keygen")
def test_an_ini_inventory_with_group_variables_ssh_keys_and_known_hosts(lab, tmp_path):
    kind, data = make_ssh_key(tmp_path / "key").split()
    authorized = [{"name": "laptop", "algorithm": kind, "key-data": data}]
    add_user(lab, "keyed", "administrators", **{"authorized-key": authorized})
    lines = [f"{n} ansible_port={v['ansible_port']}" for n, v in hosts_of(lab).items()]
    (tmp_path / "hosts").write_text(
        "\n".join(["[spines]", *lines[:2], "[leaves]", *lines[2:], "[fabric:children]"])
        + "\nspines\nleaves\n[fabric:vars]\nansible_host=127.0.0.1\nansible_user=keyed\n"
        "ansible_ssh_private_key_file={{ inventory_dir }}/key\n"
        f"ansible_ssh_common_args='-o UserKnownHostsFile={lab.directory}/known_hosts'\n"
    )
    make_ssh_key(tmp_path / "other", "ecdsa")
    unknown = {"ansible_password": None, "ansible_private_key_file": str(tmp_path / "other")}
    stranger = write_inventory(tmp_path / "other.yaml", hosts_of(lab), **unknown)
    assert "leaf1: authentication failed" in refused(stranger, "--limit=leaf1")
    assert "spine1: the neighbor on to-leaf1" in refused(tmp_path / "hosts", "--limit=spines")
    assert len(roll(tmp_path / "hosts", "--limit=spines,leaf*")["applied"]) == 18


def test_a_node_is_reached_through_a_proxy_command(lab, leaf, tmp_path):
    relay = "bash -c 'exec 3<>/dev/tcp/%h/%p; cat <&3 & exec cat >&3'"
    hosts = {"leaf1": leaf.variables}
    for command, reached in ((relay, ["leaf1"]), ("false", []), ("no-such-program", [])):
        # A command that ends is noticed at once, and not after this hour.
        options = {"ansible_netconf_proxy_command": command, "ansible_command_timeout": 3600}
        file = write_inventory(tmp_path / "a.yaml", hosts, **options)
        assert report(file, "audit")["nodes"] == reached


def test_a_key_operator_rolls_and_a_monitor_only_looks(lab, unharmed):
    operator, monitor = add_user(lab, "op", "key-operators"), add_user(lab, "mon", "monitors")
    made = roll(operator)
    assert not made["notes"] and {k["id"] for k in made["keys"]} == common_keys(operator).keys()
    assert "length of secrets" in report(operator, "audit")["notes"][0]
    assert "access-denied" in refused(monitor)
    assert "verify that secrets match" in roll(monitor, "--dry-run", outcome="planned")["notes"][0]


def test_a_lock_is_waited_for_then_reported_and_a_candidate_is_left_alone(lab, leaf):
    with leaf.netconf() as other:
        other.edit_config(CANDIDATE_CHANGE, target="candidate")
        other.lock("running")
        errors = refused(lab.inventory, "--lock-wait=0.3")
        assert "leaf1: the lock on running was refused" in errors and other.session_id in errors
        with (
            ThreadPoolExecutor() as pool,
            Fleet.from_inventory(lab.inventory, lock_wait=60) as fleet,
        ):
            fleet.read("rift")
            waiting = pool.submit(fleet.rollover, "rift")
            other.unlock("running")
            assert waiting.result().ok
        assert "draft" in other.get_config("candidate").xml
        assert "draft" not in other.get_config("running").xml
        other.discard_changes()


def test_a_pending_confirmed_commit_is_refused(lab, leaf):
    with leaf.netconf() as other:
        other.edit_config(CANDIDATE_CHANGE, target="candidate")
        other.commit(confirmed=True, persist="later")
        errors = refused(lab.inventory, "--lock-wait=0")
        other.cancel_commit("later")
    assert errors.startswith("leaf1: ") and "confirm" in errors


def test_two_runs_at_once_take_turns(lab, unharmed):
    def run(_):
        with Fleet.from_inventory(lab.inventory, lock_wait=60) as fleet:
            return fleet.rollover("rift")

    with ThreadPoolExecutor() as pool:
        first, second = sorted(pool.map(run, range(2)), key=lambda each: each.keys[0].id)
    assert [key.replaces for key in second.keys] == [key.id for key in first.keys]
    assert common_keys(lab.inventory).keys() == {key.id for key in second.keys}


def test_a_run_that_is_told_to_end_says_that_it_stopped_part_way(lab, leaf):
    command = [KEYTURN, "rollover", "-i", lab.inventory, "--chain", "rift", "-y", "--workers=1"]
    with Fleet.from_inventory(lab.inventory, workers=1) as fleet:

        def interrupt(progress):
            if progress.phase is Phase.VERIFY_STAGED:
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt) as ended:
            fleet.rollover("rift", watcher=interrupt)
        assert (
            isinstance(ended.value, Interrupted) and ended.value.report.outcome is Outcome.STOPPED
        )
    (finding,) = report(lab.inventory, "audit")["findings"]
    assert finding["kind"] == "unfinished-rollover"
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as tool:
        assert any(line.startswith(b"switch") for line in tool.stdout)
        tool.send_signal(signal.SIGTERM)
        errors = tool.communicate()[1].decode()
    # On a busy machine the run may be over before the signal arrives.
    assert "Traceback" not in errors and (tool.returncode == 3) == ("Stopped part-way" in errors)
    roll(lab.inventory, "--lock-wait=60")


def test_an_audit_gives_a_gap_to_the_second_and_a_different_secret(lab, leaf, spare_chain):
    until = {"send-lifetime": {"end-date-time": "2090-01-01T01:00:00+01:00"}}
    since = {"send-lifetime": {"start-date-time": "2090-01-01T00:00:07Z"}}
    for node in lab.nodes.values():
        secret = "short" if node is leaf else "a secret of sufficient length"
        keys = key_entry(1, lifetime=until), key_entry(2, secret, lifetime=since)
        merge(node, chain_with("timed", *keys))
    mismatch, gap, short = report(lab.inventory, "audit")["findings"]
    assert (mismatch["kind"], mismatch["nodes"]) == ("secret-mismatch", ["leaf1"])
    assert (gap["start"], gap["end"]) == ("2090-01-01T00:00:00Z", "2090-01-01T00:00:07Z")
    assert (short["kind"], short["key_id"]) == ("short-secret", 2)
    assert "leaf1: key 2 has a different secret" in refused(lab.inventory, chain="timed")
    assert report(lab.inventory, "sync", "leaf1")["outcome"] == "done"
    printed = keyturn("audit", "-i", lab.inventory)
    assert printed.status == 1 and "1 finding." in printed.output and "Extend" in printed.output
    assert "No node has" in keyturn("audit", "-i", lab.inventory, "--chain=nil").failed(2)


def test_a_dead_node_is_refused_then_skipped_then_synced_by_a_key_operator(lab, leaf, tmp_path):
    operator = add_user(lab, "op", "key-operators")
    leaf.kill()
    assert "leaf1: unreachable" in refused(lab.inventory)
    assert report(lab.inventory, "audit")["findings"][0]["kind"] == "unreachable"
    assert "left behind" in refused(lab.inventory, "--limit=!leaf1")
    made = roll(lab.inventory, "--skip=leaf1", "--secret-out", tmp_path / "secrets")
    leaf.restart()
    assert "leaf1: it lacks key" in refused(lab.inventory, "--lock-wait=60")
    assert "give --secret-file" in report(operator, "sync", "leaf1")["errors"][0]
    planned = report(lab.inventory, "sync", "leaf1", "--dry-run")["plan"]
    assert chains(lab.inventory)["leaf1"].keys.keys() == {k["replaces"] for k in made["keys"]}
    synced = report(operator, "sync", "leaf1", "--secret-file", tmp_path / "secrets")
    assert synced["applied"] == planned
    assert common_keys(lab.inventory).keys() == {key["id"] for key in made["keys"]}
    lab.wait_until_up()


def test_wrapped_secrets_are_rolled_and_copied_from_a_peer(lab, leaf, spare_chain):
    for node in lab.nodes.values():
        (node.directory / "key-encryption.key").write_text("5a" * 32)
        merge(node, {"ietf-key-chain:key-chains": {"aes-key-wrap": {"enable": True}}})
    (made,) = roll(lab.inventory, "--limit=!leaf1", chain="timed")["keys"]
    assert report(lab.inventory, "sync", "leaf1")["outcome"] == "done"
    assert common_keys(lab.inventory, "timed")[2].check_value.hex(":") == made["check_value"]
