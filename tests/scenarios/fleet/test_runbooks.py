"""The commands in the manual's runbooks, and on its pages for a first link and for daemons."""

import contextlib
import shlex
import signal
import subprocess

import yaml

from harness.commands import keyturn
from harness.fleet import common_keys, merge
from harness.lab import LEAF_SPINE, Lab
from harness.namespaces import namespace, veth
from harness.paths import KEYTURN, ROOT, needs_program, needs_root
from harness.routers import DAEMONS, require_daemons
from harness.waiting import wait_until
from keyturn.rollover import read_policy
from tests.support.docs import code_blocks, run_blocks


@needs_program("ssh-keygen")
def test_the_runbooks(tmp_path):
    policy, leak, leaver, dead, replaced, audit = code_blocks("docs/runbooks.md")
    with Lab(LEAF_SPINE, tmp_path / "lab") as lab:
        for node in lab.wait_until_up().nodes.values():
            merge(node, {"ietf-system:system": {"authentication": {"user": [{"name": "leaver"}]}}})
        assert "All is well" in run_blocks(tmp_path, policy, leak)
        assert (before := common_keys(lab.inventory).keys()) == {2, 1001}
        assert "on 6 of 6" in run_blocks(tmp_path, leaver)
        assert before.isdisjoint(common_keys(lab.inventory))
        lab.nodes["leaf1"].kill(signal.SIGTERM)
        run_blocks(tmp_path, dead)
        lab.nodes["leaf1"].restart()
        run_blocks(tmp_path, replaced)
        lab.wait_until_up()
        assert "No findings" in run_blocks(tmp_path, audit)
    assert len([*tmp_path.glob("secrets/*/*.age")]) == 5
    assert '<td class="track"><i class="compliant"' in (tmp_path / "keys.html").read_text()


def test_the_manuals_policy_is_read(tmp_path):
    (file := tmp_path / "policy.yaml").write_text(*code_blocks("docs/rotation.md", "yaml"))
    policy = read_policy(file)
    assert policy.rule_for("ospf-1").keys_ahead == 2 and not policy.warnings


@contextlib.contextmanager
def started(line, home, prefix=()):
    words = [*prefix, KEYTURN, *shlex.split(line.rstrip("&"))[1:]]
    with subprocess.Popen(words, cwd=home, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert any(" ready " in line for line in process.stdout)
            yield
        finally:
            process.terminate()


@needs_root
@needs_program("ip")
def test_two_hosts_have_a_signed_link_in_three_commands_each(tmp_path):
    *hosts, rolling, keys = code_blocks("docs/first-link.md")
    with namespace() as first, namespace() as second, contextlib.ExitStack() as stack:
        veth(first, second)
        for block, space in zip(hosts, (first, second), strict=True):
            init, serve, add = block.splitlines()
            run_blocks(tmp_path, init, prefix=space.prefix)
            stack.enter_context(started(serve, tmp_path, space.prefix))
            assert "SHA256:" in run_blocks(tmp_path, add, prefix=space.prefix)
        wait_until(
            lambda: "three-way" in keyturn("show", "neighbors", "--dir", tmp_path / "leaf").output
        )
        said = run_blocks(
            tmp_path, rolling, "keyturn status -i inventory.yaml", prefix=first.prefix
        )
        assert "replace key 1 with key 2" in said and "All is well" in said
        assert "Removed key 1" in run_blocks(tmp_path, keys)


def test_five_commands_roll_an_ospf_key(tmp_path_factory):
    require_daemons()
    (home := tmp_path_factory.mktemp("d")).joinpath("examples").symlink_to(ROOT / "examples")
    _, lab, show, *rest = code_blocks("docs/daemons.md")[0].splitlines()
    with started(lab, home):
        said = run_blocks(home, show, *rest)
        assert "Done" in said and "Nodes read: 3" in said
        shown = keyturn("config", "show", "--dir", home / "lab" / "middle").succeeded()
    [given] = yaml.safe_load(*code_blocks("docs/daemons.md", "yaml"))[DAEMONS]["daemon"]
    assert given["use"][0] in yaml.safe_load(shown)[DAEMONS]["daemon"][0]["use"]
