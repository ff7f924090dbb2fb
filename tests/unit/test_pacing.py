"""What may run on the event loop, and how other threads give way to it."""

import asyncio
import json
import threading
from itertools import groupby
from types import SimpleNamespace

import pytest

from keyturn.datastore.commit import Participant
from keyturn.datastore.locks import Name
from keyturn.datastore.store import Store
from keyturn.engine import pace
from keyturn.engine.edit import Edit, Operation
from keyturn.netconf.alarm import Alarm
from keyturn.operations import courtesy
from keyturn.security import audit, passwords
from tests.support.keyed import in_process
from tests.support.secured import OWNER, path, refusal, rule, secured, session, staff, users


def bays(*names):
    return {"depot:depot": {"bay": [{"name": str(name)} for name in names]}}


def note_threads(monkeypatch, owner, name):
    """Return a list that gets the name of the thread of each call."""
    threads, real = [], getattr(owner, name)

    def spy(*arguments):
        threads.append(threading.current_thread().name)
        return real(*arguments)

    monkeypatch.setattr(owner, name, spy)
    return threads


async def candidate_bays(node):
    return [bay["name"] for bay in (await node.read(source=Name.CANDIDATE))["depot:depot"]["bay"]]


@in_process
async def test_only_a_small_edit_of_the_candidate_stays_on_the_loop(tmp_path, monkeypatch):
    async with secured(tmp_path, bays(*range(600))) as node:
        threads = note_threads(monkeypatch, node.operations.datastores, "write")
        await node.merge(bays("one"), target=Name.CANDIDATE)
        await node.merge(bays(*range(300, 900)), target=Name.CANDIDATE)
        await node.merge({"depot:values": {"numbers": [1]}})
        assert threads == [threading.current_thread().name, "writer", "writer"]
        assert len(await candidate_bays(node)) == 901


@pytest.mark.parametrize(
    "members",
    [
        bays(*range(500)),
        {"depot:values": {"hints": [str(n) for n in range(500)]}},
    ],
    ids=["list", "leaf-list"],
)
@in_process
async def test_access_to_many_entries_is_not_checked_on_the_loop(tmp_path, monkeypatch, members):
    rules = staff(
        rule("deny", path="/depot:values/hints[.='x']"), rule("permit", module_name="depot")
    )
    async with secured(tmp_path, rules) as node:
        threads = note_threads(monkeypatch, node.operations.datastores, "write")
        await node.merge(members, "ann", Name.CANDIDATE)
        assert threads == ["writer"]


@in_process
async def test_an_edit_that_proves_large_half_way_is_applied_once(tmp_path):
    async with secured(tmp_path, bays(*range(600))) as node:
        new = Edit(path("/depot:depot/name"), Operation.CREATE, "north")
        gone = [Edit(path(f"/depot:depot/bay[name='{n}']"), Operation.DELETE) for n in range(60)]
        await node.writes.edit(OWNER, Name.CANDIDATE, [new, *gone])
        assert len(await candidate_bays(node)) == 540


@in_process
async def test_a_denial_on_the_loop_is_counted_once(tmp_path):
    async with secured(tmp_path, staff()) as node:
        assert (await refusal(node.merge(bays(1), "ann", Name.CANDIDATE))).tag == "access-denied"
        state = await node.read(source=Name.OPERATIONAL)
        assert state["ietf-netconf-acm:nacm"]["denied-data-writes"] == 1


@in_process
async def test_passwords_and_unknown_participants_stay_off_the_loop(tmp_path, monkeypatch):
    class Stranger(Participant):
        def rewrite(self, old, new):
            threads.append(threading.current_thread().name)
            return new

    async with secured(tmp_path) as node:
        threads = note_threads(monkeypatch, passwords, "hash_password")
        await node.merge(users({"name": "ann", "password": "$0$first"}), target=Name.CANDIDATE)
        node.operations.join(Stranger())
        await node.merge(bays(1), target=Name.CANDIDATE)
        assert threads == ["writer", "writer"]


@in_process
async def test_a_stalled_disk_holds_up_edits_in_their_order_but_no_read(tmp_path, monkeypatch):
    async with secured(tmp_path, bays("old")) as node:
        stalled, go_on, write = threading.Event(), threading.Event(), Store.write
        monkeypatch.setattr(
            Store, "write", lambda *given: (stalled.set(), go_on.wait(30), write(*given))
        )
        await node.merge(bays("first"), target=Name.CANDIDATE)
        commit = asyncio.create_task(node.writes.commit(OWNER))
        await asyncio.to_thread(stalled.wait, 30)
        edit = asyncio.create_task(node.merge(bays("second"), target=Name.CANDIDATE))
        await asyncio.sleep(0)
        assert await candidate_bays(node) == ["first", "old"] and not edit.done()
        go_on.set()
        await asyncio.gather(commit, edit)
        assert await candidate_bays(node) == ["first", "old", "second"]
        assert (await node.read())["depot:depot"] == bays("first", "old")["depot:depot"]


@in_process
async def test_an_audit_line_that_was_worded_early_is_written_only_with_its_commit(
    tmp_path, monkeypatch
):
    syncing, fails = audit.AuditLog.syncing, True

    def slow_disk(log, commit):
        syncing(log, commit)
        asyncio.run_coroutine_threadsafe(asyncio.sleep(0), loop).result(30)
        if fails:
            raise OSError(5, "Input/output error")

    loop = asyncio.get_running_loop()
    async with secured(tmp_path) as node:
        monkeypatch.setattr(audit.AuditLog, "syncing", slow_disk)
        threads = note_threads(monkeypatch, audit, "_line")
        assert "Input/output" in (await refusal(node.merge(bays("lost")))).message
        fails = False
        await node.merge(bays("kept"), session("admin"))
    (line,) = map(json.loads, (tmp_path / "node" / "audit.log").read_text().splitlines())
    assert line["changes"] == [{"operation": "create", "path": "/depot:depot/bay[name='kept']"}]
    assert line["user"] == "admin" and "writer" not in threads


def timeline(monkeypatch, loop_share, milliseconds):
    """Return the runs of work and of rest in a job, in milliseconds, on a fake clock."""
    steps = []
    fake = SimpleNamespace(
        pthread_getcpuclockid=lambda thread: 0,
        monotonic=lambda: len(steps) / 1000,
        clock_gettime=lambda clock: loop_share * len(steps) / 1000,
        sleep=lambda seconds: steps.extend(["rest"] * round(seconds * 1000)),
    )
    monkeypatch.setattr(courtesy, "time", fake)
    polite = courtesy.Courtesy()

    def job(length):
        for _ in range(length):
            steps.append("work")
            pace.thread.pace.spend(100)

    for length in milliseconds:
        polite.run(lambda length=length: job(length))
    return [(kind, len(list(run))) for kind, run in groupby(steps)]


def test_a_long_job_rests_for_a_busy_loop_but_keeps_its_share(monkeypatch):
    runs = timeline(monkeypatch, 1, [1000])
    assert max(length for _, length in runs) <= 12
    assert 1000 < sum(length for kind, length in runs if kind == "rest") <= 1600


def test_no_job_rests_for_an_idle_loop_and_no_short_one_for_a_busy_loop(monkeypatch):
    assert timeline(monkeypatch, 0.01, [1000]) == [("work", 1000)]
    assert timeline(monkeypatch, 1, [5] * 200) == [("work", 1000)]


@pytest.mark.parametrize(
    ("settings", "rings"),
    [
        ({0: 5}, [5]),
        ({0: 5, 3: 5, 6: 5}, [11]),
        ({0: 9, 1: 2}, [3]),
        ({0: 5, 2: None}, []),
        ({0: 5, 2: None, 7: 2}, [9]),
        ({0: 2, 4: 2}, [2, 6]),
    ],
)
def test_an_alarm_rings_once_at_its_last_setting(monkeypatch, settings, rings):
    timers, rung = {}, []

    def call_at(when, wake):
        timers[when] = wake
        return SimpleNamespace(cancel=lambda: timers.pop(when))

    loop = SimpleNamespace(time=lambda: now, call_at=call_at)
    monkeypatch.setattr(asyncio, "get_running_loop", lambda: loop)
    alarm = Alarm(lambda: rung.append(now))
    for now in range(20):
        timers.pop(now, lambda: None)()
        if settings.get(now):
            alarm.set(settings[now])
        elif now in settings:
            alarm.silence()
    assert rung == rings
