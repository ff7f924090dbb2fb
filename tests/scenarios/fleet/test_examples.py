"""The scripts in examples/rollover and the pyangbind classes, on a lab of two nodes."""

import json
import os
import re
import subprocess

import pytest
from pyangbind.lib import pybindJSON
from pyangbind.lib.serialise import pybindIETFXMLDecoder, pybindIETFXMLEncoder

from harness.commands import keyturn
from harness.fleet import CHAINS, chain_with, common_keys, key_entry, merge
from harness.lab import Lab, chain_topology
from harness.paths import BIN, ROOT, needs_program
from keyturn_datapath.keychain import Lifetime, parse_time
from tests.support.docs import code_blocks

EXAMPLES = ROOT / "examples" / "rollover"
COMMANDS = code_blocks("docs/scripting.md")[0].splitlines()
KEY_CHAIN = "urn:ietf:params:xml:ns:yang:ietf-key-chain"
START = "2030-01-01T00:00:00Z"


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    scratch = tmp_path_factory.mktemp("examples")
    (scratch / "examples").symlink_to(ROOT / "examples")
    with Lab(chain_topology(), scratch / "lab") as lab:
        yield lab.wait_until_up()


@pytest.fixture(scope="module")
def classes():
    from keyturn import classes

    return classes


def run(lab, marker, change=("", ""), **environment):
    """Run the manual's command that has `marker` in it."""
    (command,) = (line for line in COMMANDS if marker in line)
    home = lab.directory.parent
    path = f"{BIN}{os.pathsep}{os.environ['PATH']}"
    ended = subprocess.run(
        ["bash", "-ec", re.sub(*change, command)],
        cwd=home,
        env={"PATH": path, "HOME": str(home), "LANG": "C.UTF-8", **environment},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    assert ended.returncode == 0, ended.stdout + ended.stderr
    return ended.stdout


def outer_key(lab):
    (key_id,) = {n.rift()["interface"][0]["neighbor"]["outer-key-id"] for n in lab.nodes.values()}
    return key_id


@pytest.mark.parametrize(
    "script", ["with_ncclient.py", pytest.param("with_curl.sh", marks=needs_program("curl"))]
)
def test_a_script_replaces_the_outer_key(lab, unharmed, script):
    old = outer_key(lab)
    printed = run(lab, script, (r"\d \d$", f"{old} {old + 1}"))
    assert printed == f"Key {old + 1} has replaced key {old} on 2 nodes.\n"
    assert outer_key(lab) == old + 1 and old not in common_keys(lab.inventory)


def test_the_playbook_replaces_the_outer_key_and_its_second_run_changes_nothing(lab, unharmed):
    old = outer_key(lab)
    ids = (r"old_key=.*", f"old_key={old} -e new_key={old + 1}")
    secret = run(lab, "export", ("$", "; echo $RIFT_SECRET")).strip() + "<&>"
    runs = [run(lab, "playbook.yaml", ids, RIFT_SECRET=secret) for _ in range(2)]
    assert [re.findall(r"changed=(\d+)", each) for each in runs] == [["3", "3"], ["0", "0"]]
    assert outer_key(lab) == old + 1 and old not in common_keys(lab.inventory)
    assert secret[:32] not in runs[0]


def test_the_api_script_rolls_only_what_is_old(lab, unharmed):
    before = common_keys(lab.inventory)
    assert run(lab, "with_the_api.py") == ""
    assert run(lab, "with_the_api.py", ("30$", "0")).count("has replaced") == 2
    assert common_keys(lab.inventory).keys().isdisjoint(before)


def test_the_pyangbind_script_schedules_a_switch_only_where_lifetimes_choose(lab, unharmed):
    before = common_keys(lab.inventory)
    with pytest.raises(AssertionError, match="names its key by id, so it would not switch"):
        run(lab, "with_pyangbind.py", ("timed", "rift"))
    assert common_keys(lab.inventory) == before
    for node in lab.nodes.values():
        merge(node, chain_with("timed", key_entry(1)))
    printed = run(lab, "with_pyangbind.py")
    new, start = re.fullmatch(r"Key (\d+) is sent from (\S+)\.\n", printed).groups()
    keys, switch = common_keys(lab.inventory, "timed"), parse_time(start)
    assert keys[int(new)].send == Lifetime(switch)
    assert (keys[1].send.end, keys[1].accept.end) == (switch, switch + 300)


def test_every_form_of_lifetime_survives_the_round_trip_through_a_node(lab, classes):
    forms = [
        {"always": True},
        {"start_date_time": START, "no_end_time": True},
        {"start_date_time": START, "duration": 3600},
        {"start_date_time": START, "end_date_time": "2031-01-01T00:00:00Z"},
    ]
    root = classes.ietf_key_chain()
    chain = root.key_chains.key_chain.add("forms")
    for holders in (["send_accept_lifetime"], ["send_lifetime", "accept_lifetime"]):
        for form in forms:
            key = chain.key.add(len(chain.key) + 1)
            key.crypto_algorithm, key.key_string.keystring = "sha-224", "a <secret>"
            for holder in holders:
                for leaf, value in form.items():
                    setattr(getattr(key.lifetime, holder), leaf, value)
    written = json.loads(pybindJSON.dumps(root, mode="ietf"))
    assert json.dumps(written).count(START) == 9
    node = lab.nodes["node1"]
    entry = "<key-chain><name>forms</name></key-chain>"
    only = ("subtree", f'<key-chains xmlns="{KEY_CHAIN}">{entry}</key-chains>')
    with node.netconf() as session:
        xml = pybindIETFXMLEncoder.serialise(root.key_chains)
        session.edit_config(f"<config>{xml}</config>", target="running")
        config, state = session.get_config("running", only).data_xml, session.get(only).data_xml
    served = node.http.get(f"{CHAINS}/key-chain=forms?content=config").json()
    node.http.delete(f"{CHAINS}/key-chain=forms").raise_for_status()
    assert served["ietf-key-chain:key-chain"] == written["ietf-key-chain:key-chains"]["key-chain"]
    read = pybindIETFXMLDecoder.decode(config.encode(), classes, "ietf_key_chain")
    assert json.loads(pybindJSON.dumps(read, mode="ietf")) == written
    read = pybindIETFXMLDecoder.decode(state.encode(), classes, "ietf_key_chain")
    assert "weak-algorithm" in {p.kind for p in read.key_chains.key_chain["forms"].problem.values()}


def test_the_rift_classes_read_a_nodes_state_and_write_its_configuration(lab, classes):
    node = lab.nodes["node1"]
    change = classes.keyturn_rift()
    change.rift.prefix.add("192.0.2.0/24").metric = 7
    merge(node, json.loads(pybindJSON.dumps(change, mode="ietf")))
    text = node.http.get("/restconf/data/keyturn-rift:rift").text
    rift = pybindJSON.loads_ietf(text, classes, "keyturn_rift").rift
    assert (rift.prefix["192.0.2.0/24"].metric, rift.interface["down"].state) == (7, "three-way")


def test_the_manuals_pyangbind_example_keeps_its_lifetime(capsys):
    exec(code_blocks("docs/scripting.md", "python")[1], {})
    assert capsys.readouterr().out == f"1 {START}\n"


def test_the_timers_command_rolls_the_chain(lab, unharmed):
    unit = (EXAMPLES / "keyturn-rollover@.service").read_text()
    command = re.search(r"^ExecStart=\S+ (.*)", unit, re.MULTILINE)[1]
    before = common_keys(lab.inventory)
    keyturn(*command.replace("%d", str(lab.directory)).replace("%i", "rift").split()).succeeded()
    assert common_keys(lab.inventory).keys() != before.keys()


@needs_program("systemd-analyze")
def test_systemd_accepts_the_units(tmp_path):
    for unit in EXAMPLES.glob("keyturn-rollover@.*"):
        (tmp_path / unit.name).write_text(unit.read_text().replace("/opt/keyturn/bin", str(BIN)))
    units = [tmp_path / f"keyturn-rollover@rift.{kind}" for kind in ("timer", "service")]
    verified = subprocess.run(["systemd-analyze", "verify", *units], capture_output=True, text=True)
    assert (verified.returncode, "keyturn-rollover" in verified.stderr) == (0, False)
