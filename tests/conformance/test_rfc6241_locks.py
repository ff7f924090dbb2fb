"""RFC 6241 sections 7.5, 7.6 and 8.3.5: locks."""

import pytest

from harness.waiting import wait_until
from tests.support.netconf import copy_config, edit_config, in_depot, lock, text, unlock

NAME = "<name>north</name>"
both = pytest.mark.parametrize("target", ["running", "candidate"])


@both
def test_a_lock_keeps_others_from_writing_and_names_its_holder(nc, other, target):
    nc.ok(lock(target))
    for client in (nc, other):
        assert text(client.refused(lock(target), "lock-denied"), "session-id") == str(nc.id)
    for change in (
        edit_config(in_depot(NAME), target),
        copy_config("<config/>", target),
        "<commit/>",
    ):
        other.refused(change, "in-use")
    nc.edit(NAME, target)
    assert other.depot(target) == NAME


@both
def test_only_its_holder_releases_a_lock(nc, other, target):
    nc.refused(unlock(target), "operation-failed")
    nc.ok(lock(target))
    other.refused(unlock(target), "lock-denied")
    nc.ok(unlock(target))
    other.ok(lock(target))


def test_a_modified_candidate_cannot_be_locked(nc):
    nc.edit(NAME, "candidate")
    nc.refused(lock("candidate"), "lock-denied")
    nc.ok("<discard-changes/>")
    nc.ok(lock("candidate"))


def test_a_locked_candidate_is_discarded_by_unlocking_and_by_nobody_else(nc, other):
    nc.ok(lock("candidate"))
    nc.edit(NAME, "candidate")
    other.refused("<discard-changes/>", "in-use")
    nc.ok(unlock("candidate"))
    assert nc.depot("candidate") == ""


@pytest.mark.parametrize("ending", ["close", "kill", "drop"])
def test_locks_and_uncommitted_changes_go_with_their_session(nc, other, ending):
    other.ok(lock("running"))
    other.ok(lock("candidate"))
    other.edit(NAME, "candidate")
    if ending == "close":
        other.ok("<close-session/>")
    elif ending == "kill":
        nc.ok(f"<kill-session><session-id>{other.id}</session-id></kill-session>")
    else:
        other.drop()
        wait_until(lambda: nc.depot("candidate") == "")
    nc.ok(lock("running"))
    nc.ok(lock("candidate"))
    assert nc.depot("candidate") == ""
