"""Rollovers whose phases run on Ansible, on Nornir, or on several controllers."""

import json
import re

import pytest
import yaml
from nornir import InitNornir

from harness.collection import ansible, install_collection
from harness.fleet import common_keys, refused, roll
from harness.lab import Lab, chain_topology
from harness.paths import ROOT
from keyturn import nornir as tasks
from keyturn.rollover import PHASES, Fleet, PhasedPlan, make_plan, make_secret, read_inventory
from tests.support.docs import code_blocks, run_blocks

pytestmark = pytest.mark.usefixtures("unharmed")


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with Lab(chain_topology(3), tmp_path_factory.mktemp("engines") / "lab") as lab:
        yield lab


@pytest.fixture(scope="module")
def play(lab, tmp_path_factory):
    install_collection(home := tmp_path_factory.mktemp("ansible"))

    def run(content, *words, succeeds=True):
        plays = [{"hosts": "all", "gather_facts": False, **content}]
        (home / "play.yaml").write_text(yaml.safe_dump(plays))
        words = ["-i", lab.inventory, "play.yaml", *words]
        done = ansible(home, "ansible-playbook", *words, ANSIBLE_SHOW_CUSTOM_STATS="true")
        assert (done.returncode == 0) is succeeds, done.stdout
        assert "MARKED" not in done.stdout
        return done.stdout

    return run


def changed(output):
    return {int(count) for count in re.findall(r"changed=(\d+)", output)}


def test_the_module_has_check_mode_a_diff_and_facts(lab, play):
    key = {"id": 1, "secret": "MARKED-secret-of-key-1", "send_start": "2026-01-01T01:00:00+01:00"}
    write = {"tasks": [{"keyturn.keychain.key_chain": {"name": "spare", "keys": [key]}}]}
    checked = play(write, "--check", "--diff", "-vvv")
    assert (
        changed(checked) == {1} and '+            "send_start": "2026-01-01T00:00:00Z"' in checked
    )
    assert (changed(play(write)), changed(play(write))) == ({1}, {0})
    steps = [
        {"keyturn.keychain.key_chain_facts": {}},
        {
            "assert": {
                "that": ["key_chains.spare['keys'][0].id == 1", "key_chain_uses | length > 1"]
            }
        },
        {"keyturn.keychain.key_chain": {"name": "spare", "state": "absent"}},
    ]
    assert changed(play({"tasks": steps})) == {1}
    assert common_keys(lab.inventory, "spare") == {}


def test_the_role_rolls_once(lab, play):
    before = common_keys(lab.inventory).keys()
    role = {
        "roles": ["keyturn.keychain.rollover"],
        "vars": {"keyturn_secret": "MARKED-0123456789abc"},
    }
    assert (changed(play(role)), changed(play(role))) == ({3}, {0})
    assert common_keys(lab.inventory).keys() == {each + 1 for each in before}


def test_the_manuals_play_rolls(lab, tmp_path):
    (tmp_path / "collection").symlink_to(ROOT / "collection")
    (tmp_path / "play.yaml").write_text(*code_blocks("docs/engines.md", "yaml"))
    lines = [*code_blocks("docs/engines.md"), f"ansible-playbook -i {lab.inventory} play.yaml"]
    said = run_blocks(tmp_path, *lines, HOME=str(tmp_path), LANG="C.UTF-8", RIFT_SECRET="x" * 20)
    assert changed(said) == {3}


def test_the_roles_phases_may_be_jobs_on_slices_that_pass_artifacts_on(lab, play):
    artifacts, before = {}, common_keys(lab.inventory).keys()

    def job(phase, limit, **options):
        given = {"keyturn_phases": [phase], "keyturn_secret": "MARKED-another-0123456"}
        content = {"roles": ["keyturn.keychain.rollover"], "vars": given}
        said = play(content, "--limit", limit, "-e", json.dumps(artifacts), **options)
        artifacts.update(json.loads(found[1]) if (found := re.search("RUN: (.*)", said)) else {})
        return said

    for phase in ("survey", "plan", *map(str, PHASES)):
        job(phase, "node1")
        if phase == "verify-staged":
            assert "too early" in job("switch", "node1", succeeds=False)
        if phase != "plan":
            job(phase, "node2,node3")
    assert common_keys(lab.inventory).keys() == {each + 1 for each in before}


def test_nornir_on_an_inventory_of_its_own(lab, tmp_path):
    hosts = {
        host.name: {
            "hostname": host.address,
            "port": host.port,
            "username": host.user,
            "password": host.password,
            "data": {"ssh_host_key": host.host_key},
        }
        for host in read_inventory(lab.inventory)
    }
    (file := tmp_path / "hosts.yaml").write_text(yaml.safe_dump(hosts))
    nornir = InitNornir(inventory={"options": {"host_file": str(file)}}, logging={"enabled": False})
    plan = tasks.rollover(nornir, "rift", secrets := [make_secret(), make_secret()])
    assert (
        nornir.run(tasks.read_chain, chain="rift")["node2"].result.keys.keys()
        == plan.job.replaces.keys()
    )
    assert tasks.rollover(nornir, "rift", secrets).job is None
    with Fleet.from_nornir(nornir) as fleet:
        assert fleet.rollover("rift").ok


def test_a_plan_keeps_others_out_until_they_take_over(lab):
    secrets = [make_secret(), make_secret()]
    with Fleet.from_inventory(lab.inventory) as fleet:
        plan = make_plan(fleet.survey("rift").values(), secrets=secrets)
        assert secrets[0].reveal().decode() not in repr(PhasedPlan.loads(plan.dumps()))
        assert "No secret" in fleet.step(plan, "stage", secrets=[make_secret()])[0].errors[0]
        _, receipts = fleet.step(plan, "stage", secrets=secrets)
        _, receipts = fleet.step(plan, "verify-staged", receipts)
        assert make_plan(fleet.survey("rift").values()).id == plan.id
        assert "--take-over" in refused(lab.inventory)
        roll(lab.inventory, "--take-over", "--abort")
        late, _ = fleet.step(plan, "switch", receipts)
    assert "is not the plan's" in late.errors[0] and not late.applied
