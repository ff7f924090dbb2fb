"""RFC 6470: the notifications about sessions, changes and confirmed commits."""

import re

import pytest

from keyturn.operations.base_events import MOST_EDITS
from tests.support.netconf import (
    DepotServer,
    bare,
    copy_config,
    create_subscription,
    hello,
    text,
    texts,
)


@pytest.fixture
def nc(nc):
    nc.ok(create_subscription())
    return nc


def edits(event):
    targets = (re.sub(r"[\w-]+:", "", target) for target in texts(event, "target"))
    return list(zip(texts(event, "operation"), targets, strict=True))


def test_a_change_says_who_changed_which_paths_and_no_values(nc, other):
    nc.edit("<name>north</name><bay><name>a</name></bay><stops>x</stops>")
    nc.notification("netconf-config-change")
    other.edit('<name>south</name><stops nc:operation="delete">x</stops>', "candidate")
    other.edit("<bay><name>a</name><pin>s3cret</pin></bay>", "candidate")
    other.ok("<commit/>")
    event = nc.notification("netconf-config-change")
    names = ("username", "session-id", "source-host", "datastore")
    assert [text(event, name) for name in names] == ["bob", str(other.id), "127.0.0.1", "running"]
    assert sorted(edits(event)) == [
        ("create", "/depot/bay[name='a']/pin"),
        ("delete", "/depot/stops[.='x']"),
        ("replace", "/depot/name"),
    ]
    assert "s3cret" not in bare(event)


def test_an_edit_that_changes_nothing_is_not_announced(nc):
    for content in ("<name>north</name>", "<name>north</name>", "<volts>1</volts>"):
        nc.edit(content)
    nc.notification("netconf-config-change")
    assert edits(nc.notification("netconf-config-change")) == [("create", "/depot/volts")]


def test_a_large_change_is_summed_up(nc):
    nc.edit("<bay><name>first</name></bay>")
    nc.notification("netconf-config-change")
    nc.edit("".join(f"<bay><name>{n}</name></bay>" for n in range(MOST_EDITS + 1)))
    assert edits(nc.notification("netconf-config-change")) == [("replace", "/depot")]


def test_saving_to_startup_is_a_change_of_startup(tmp_path):
    with DepotServer(tmp_path, startup=True) as server:
        client = server.connect()
        client.edit("<name>north</name>")
        client.ok(create_subscription())
        client.ok(copy_config("<running/>", "startup"))
        assert text(client.notification(), "datastore") == "startup"


@pytest.mark.parametrize("reason", ["closed", "killed", "dropped", "bad-hello"])
def test_a_session_is_announced_and_so_is_how_it_ended(depot_server, nc, reason):
    client = depot_server.connect(user="bob", base=None)
    client.write(hello("0.9" if reason == "bad-hello" else "1.0"))
    start = nc.notification("netconf-session-start")
    if reason == "closed":
        client.ok("<close-session/>")
    elif reason == "killed":
        nc.ok(f"<kill-session><session-id>{client.id}</session-id></kill-session>")
    elif reason == "dropped":
        client.drop()
    end = nc.notification("netconf-session-end")
    for event in (start, end):
        assert (text(event, "username"), text(event, "session-id")) == ("bob", str(client.id))
    assert text(end, "termination-reason") == reason
    assert text(end, "killed-by") == (str(nc.id) if reason == "killed" else None)


def test_each_step_of_a_confirmed_commit_is_announced(nc):
    confirmed = "<commit><confirmed/></commit>"
    for step in (confirmed, confirmed, "<commit/>", confirmed, "<cancel-commit/>"):
        nc.ok(step)
    nc.edit("<name>north</name>", "candidate")
    nc.ok("<commit><confirmed/><confirm-timeout>1</confirm-timeout></commit>")
    events = [nc.notification("netconf-confirmed-commit") for _ in range(6)]
    assert [(text(e, "confirm-event"), text(e, "timeout")) for e in events] == [
        ("start", "600"),
        ("extend", "600"),
        ("complete", None),
        ("start", "600"),
        ("cancel", None),
        ("start", "1"),
    ]
    assert bare(nc.notification("netconf-config-change").find(".//{*}changed-by")) == "<server/>"
    timeout = nc.notification("netconf-confirmed-commit")
    assert bare(timeout[1]) == "<confirm-event>timeout</confirm-event>"
