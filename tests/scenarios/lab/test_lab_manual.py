"""The commands in the manual's pages on labs, show, routing, RIFT-Python and export."""

import re

import pytest
import typer

from harness.commands import keyturn
from harness.lab import LEAF_SPINE, Lab
from harness.node import Node
from harness.paths import ROOT, needs_program
from harness.waiting import wait_until
from keyturn.cli.main import application
from tests.support.docs import code_blocks, run_blocks


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Run blocks of commands beside the example lab."""
    home = tmp_path_factory.mktemp("manual")
    (home / "examples").symlink_to(ROOT / "examples")
    assert code_blocks("docs/labs.md")[0] == "keyturn lab examples/leaf-spine.yaml --dir lab\n"
    with Lab(LEAF_SPINE, home / "lab") as lab:
        spine, leaf = lab.wait_until_up().nodes["spine1"], lab.nodes["leaf1"]
        wait_until(lambda: "10.0.4.0/24" in str(spine.rift()) and "0.0.0.0/0" in str(leaf.rift()))
        yield lambda blocks: run_blocks(home, *blocks)


def test_the_page_on_labs(run, tmp_path):
    assert re.search(r"10\.0\.4\.0/24 .* to-leaf4", run(code_blocks("docs/labs.md")[1:]))
    (file := tmp_path / "t.yaml").write_text(*code_blocks("docs/labs.md", "yaml"))
    imported = keyturn("import", file, "--node", "leaf")
    assert "10.0.1.0/24" in imported.succeeded() and not imported.errors


def test_the_page_on_commands(run):
    assert '"prefix": "0.0.0.0/0"' in run(code_blocks("docs/commands.md"))


def test_the_page_on_routing(run):
    assert run(code_blocks("docs/routing.md")).endswith(*code_blocks("docs/routing.md", "text"))


def test_the_page_on_export(run):
    assert [run(code_blocks("docs/export.md"))] == code_blocks("docs/export.md", "text")


@needs_program("curl")
def test_the_page_on_rift_python(run):
    assert re.search(r"to-leaf4 +three-way +rift +2 +2\n", run(code_blocks("docs/rift-python.md")))


def test_the_page_on_configuration(run, tmp_path):
    assert run(code_blocks("docs/configuration.md")).count("+ /keyturn-rift:rift/overload") == 2
    (file := tmp_path / "first.yaml").write_text(*code_blocks("docs/configuration.md", "yaml"))
    with Node(tmp_path / "node", "--config", file) as node:
        assert "eth1" in keyturn("show", "uses", "--dir", node.directory).succeeded()


def test_the_page_on_production(run):
    assert run(code_blocks("docs/production.md")).count("keyturn ready") == 7


def test_every_command_and_every_option_of_serve_is_listed():
    commands = typer.main.get_command(application()).commands
    assert not [n for n in commands if f"`{n}`" not in (ROOT / "docs/commands.md").read_text()]
    options = [parameter.opts[0] for parameter in commands["serve"].params]
    assert not [o for o in options if f"`{o}`" not in (ROOT / "docs/production.md").read_text()]
