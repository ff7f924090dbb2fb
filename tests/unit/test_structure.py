"""What keeps the code readable, and safe from its dependencies' changes."""

import pickle
from graphlib import TopologicalSorter
from io import BytesIO

import asyncssh
import grimp
import pytest
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from keyturn.daemon.schema_cache import _SchemaUnpickler
from keyturn.netconf.connection import Connection as SshConnection
from keyturn.restconf.connections import Connection as HttpConnection


@pytest.fixture(scope="module")
def imports():
    packages = ("keyturn", "keyturn_common", "keyturn_datapath")
    graph = grimp.build_graph(*packages, cache_dir=None)
    return {name: graph.find_modules_directly_imported_by(name) - {name} for name in graph.modules}


@pytest.mark.parametrize("package", ["engine", "daemon", "restconf", "bindings", "rollover"])
def test_no_modules_import_each_other_in_a_circle(imports, package):
    own = {name: its for name, its in imports.items() if name.startswith(f"keyturn.{package}.")}
    assert len(list(TopologicalSorter(own).static_order())) > 5


def test_the_planner_and_the_key_chains_know_no_consumer(imports):
    for name, its in imports.items():
        if name.startswith(("keyturn.rollover.planning", "keyturn.bindings.keychain")):
            assert not [each for each in its if ".rift" in each or ".daemons" in each], name


def test_the_schema_cache_runs_no_code():
    with pytest.raises(pickle.UnpicklingError, match="no part of a schema"):
        _SchemaUnpickler(BytesIO(pickle.dumps(print))).load()


@pytest.mark.parametrize(
    ("base", "own", "names"),
    [
        (
            HttpToolsProtocol,
            HttpConnection,
            "on_headers_complete on_body send_400_response _unset_keepalive_if_required",
        ),
        (
            asyncssh.SSHServerConnection,
            SshConnection,
            "send_packet process_packet reload_config log_received_packet",
        ),
    ],
)
def test_the_private_names_that_are_relied_on_still_exist(base, own, names):
    assert issubclass(own, base) and all(hasattr(base, name) for name in names.split())
