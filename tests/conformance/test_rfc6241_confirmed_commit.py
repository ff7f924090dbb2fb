"""RFC 6241 section 8.4: confirmed commits."""

import pytest

from harness.waiting import wait_until
from tests.support.netconf import DepotServer, edit_config, in_depot, lock, text

OLD, NEW, NEWER = (f"<name>{name}</name>" for name in ("old", "new", "newer"))
PERSIST, PERSIST_ID = "<persist>IQ,d4668</persist>", "<persist-id>IQ,d4668</persist-id>"
SOON = "<confirm-timeout>1</confirm-timeout>"


def try_out(client, content=NEW, more=""):
    client.edit(content, "candidate")
    client.ok(f"<commit><confirmed/>{more}</commit>")


@pytest.fixture
def nc(nc):
    nc.edit(OLD)
    return nc


def test_a_confirming_commit_makes_the_change_last(nc, other):
    try_out(other)
    assert nc.depot() == NEW
    other.ok("<commit/>")
    other.ok("<close-session/>")
    assert nc.depot() == NEW
    nc.refused("<cancel-commit/>", "operation-failed")


def test_a_timeout_goes_back_to_before_the_first_confirmed_commit(nc):
    try_out(nc)
    try_out(nc, NEWER, SOON)
    wait_until(lambda: nc.depot() == OLD)
    assert nc.depot("candidate") == OLD


def test_cancel_commit_goes_back_at_once(nc):
    try_out(nc)
    nc.ok("<cancel-commit/>")
    assert nc.depot() == OLD


@pytest.mark.parametrize("ending", ["close", "kill", "drop"])
def test_the_end_of_the_session_goes_back(nc, other, ending):
    try_out(other)
    if ending == "close":
        other.ok("<close-session/>")
    elif ending == "kill":
        nc.ok(f"<kill-session><session-id>{other.id}</session-id></kill-session>")
    else:
        other.drop()
        wait_until(lambda: nc.depot() == OLD)
    assert nc.depot() == OLD


def test_others_cannot_make_changes_that_a_rollback_would_undo(nc, other):
    try_out(nc)
    for request in ("<commit/>", "<cancel-commit/>", edit_config(in_depot(NEWER))):
        other.refused(request, "in-use")
    assert text(other.refused(lock("running"), "lock-denied"), "session-id") == str(nc.id)
    nc.ok(lock("running"))


@pytest.mark.parametrize(("operation", "result"), [("commit", NEW), ("cancel-commit", OLD)])
def test_a_persistent_commit_outlives_its_session_and_needs_its_token(nc, other, operation, result):
    try_out(other, more=PERSIST)
    other.refused(f"<{operation}/>", "in-use")
    other.ok("<close-session/>")
    nc.refused(f"<{operation}><persist-id>guess</persist-id></{operation}>", "invalid-value")
    assert nc.depot() == NEW
    nc.ok(f"<{operation}>{PERSIST_ID}</{operation}>")
    assert nc.depot() == result
    nc.refused(f"<{operation}>{PERSIST_ID}</{operation}>", "invalid-value")


def test_a_follow_up_keeps_the_token_unless_it_sets_another(depot_server, nc, other):
    try_out(nc, more=PERSIST)
    try_out(other, NEWER, PERSIST_ID)
    other.ok("<close-session/>")
    assert nc.depot() == NEWER
    nc.ok(f"<commit><confirmed/>{PERSIST_ID}<persist>next</persist></commit>")
    nc.refused(f"<commit>{PERSIST_ID}</commit>", "invalid-value")
    nc.ok("<cancel-commit><persist-id>next</persist-id></cancel-commit>")
    assert nc.depot() == OLD


def test_a_refused_follow_up_leaves_the_commit_pending(nc):
    try_out(nc)
    nc.edit("<route><name>r</name><bay>z</bay></route>", "candidate")
    nc.refused("<commit/>", "data-missing")
    nc.ok("<cancel-commit/>")
    assert nc.depot() == OLD


def test_parameters_that_would_leave_no_way_back_are_refused(nc):
    nc.edit(NEW, "candidate")
    nc.refused(f"<commit>{SOON}</commit>", "missing-element")
    nc.refused(f"<commit><confirmed/>{SOON.replace('1', '0')}</commit>", "invalid-value")
    assert nc.depot() == OLD


@pytest.mark.parametrize(("confirmed", "result"), [(False, OLD), (True, NEW)])
def test_a_restart_goes_back_unless_the_commit_was_confirmed(tmp_path, confirmed, result):
    with DepotServer(tmp_path) as server:
        client = server.connect()
        client.edit(OLD)
        try_out(client, more=PERSIST)
        if confirmed:
            client.ok(f"<commit>{PERSIST_ID}</commit>")
    with DepotServer(tmp_path) as server:
        assert server.connect().depot() == result
