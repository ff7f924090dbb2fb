"""RFC 6241 section 8.7: the distinct startup datastore."""

import pytest

from tests.support.netconf import DepotServer, copy_config, in_depot, lock, unlock

SAVED, UNSAVED = "<name>saved</name>", "<name>unsaved</name>"
SAVE = copy_config("<running/>", "startup")
DELETE = "<delete-config><target><startup/></target></delete-config>"


@pytest.fixture
def depot_server(tmp_path):
    with DepotServer(tmp_path, startup=True) as server:
        yield server


@pytest.fixture
def nc(nc):
    nc.edit(SAVED)
    nc.ok(SAVE)
    nc.edit(UNSAVED)
    return nc


def test_the_capability_and_the_feature_are_advertised(nc):
    assert "urn:ietf:params:netconf:capability:startup:1.0" in nc.capabilities
    assert "startup" in next(uri for uri in nc.capabilities if "module=ietf-netconf&" in uri)


def test_a_restart_finds_what_was_copied_to_startup(tmp_path):
    with DepotServer(tmp_path, startup=True) as server:
        client = server.connect()
        client.edit(SAVED)
        client.ok(SAVE)
        client.edit(UNSAVED, "candidate")
        client.ok("<commit/>")
        assert (client.depot(), client.depot("startup")) == (UNSAVED, SAVED)
    with DepotServer(tmp_path, startup=True) as server:
        assert server.connect().depot() == SAVED


def test_startup_can_be_validated_and_copied_back(nc):
    nc.ok("<validate><source><startup/></source></validate>")
    nc.ok(copy_config("<startup/>", "running"))
    assert nc.depot() == SAVED


def test_deleting_startup_leaves_running_alone(nc):
    nc.ok(DELETE)
    assert (nc.depot(), nc.depot("startup")) == (UNSAVED, "")


def test_startup_never_holds_what_a_start_would_refuse(nc):
    dangling = in_depot("<route><name>r</name><bay>z</bay></route>")
    nc.refused(copy_config(f"<config>{dangling}</config>", "startup"), "data-missing")
    assert nc.depot("startup") == SAVED


def test_a_lock_or_a_pending_commit_protects_startup(nc, other):
    nc.ok(lock("startup"))
    other.refused(SAVE, "in-use")
    other.refused(DELETE, "in-use")
    nc.ok(unlock("startup"))
    nc.ok("<commit><confirmed/></commit>")
    nc.refused(SAVE, "in-use")
    assert nc.depot("startup") == SAVED
