"""What may run on the event loop."""

import asyncio
import threading

import pytest

from keyturn.datastore.locks import Name
from keyturn.datastore.store import Store
from keyturn.operations.reads import Query
from tests.support.keyed import in_process
from tests.support.secured import OWNER, path, secured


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
async def test_even_the_smallest_edit_is_done_by_the_writer(tmp_path, monkeypatch):
    async with secured(tmp_path) as node:
        threads = note_threads(monkeypatch, node.operations.datastores, "write")
        await node.merge(bays("one"), target=Name.CANDIDATE)
        await node.merge(bays("two"))
        assert threads == ["writer", "writer"]


@pytest.mark.parametrize(("count", "on_the_loop"), [(3, True), (600, False)])
@in_process
async def test_only_a_small_read_stays_on_the_loop(tmp_path, count, on_the_loop):
    async with secured(tmp_path, bays(*range(count))) as node:
        thread = await node.operations.reads.resource(
            OWNER, Query(Name.RUNNING), path("/depot:depot"), lambda _: threading.current_thread()
        )
        assert (thread is threading.current_thread()) == on_the_loop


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
