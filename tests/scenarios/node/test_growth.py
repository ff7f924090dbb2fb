"""Costs that must not grow with the configuration, shown by counting calls and rows."""

import asyncio
import sys
import tracemalloc
from contextlib import asynccontextmanager, closing, contextmanager
from functools import cache
from unittest import mock

import orjson
import pytest
from prometheus_client import Histogram

from keyturn.bindings.keychain.component import KeyChains
from keyturn.bindings.rift.consumer import Rift
from keyturn.components.component import NodeContext
from keyturn.components.settings import Settings
from keyturn.daemon.models import node_schema
from keyturn.datastore import store
from keyturn.datastore.datastores import Datastores
from keyturn.datastore.locks import Name
from keyturn.datastore.session import Session
from keyturn.engine.codec.json_reader import JsonReader
from keyturn.engine.codec.xml_writer import XmlWriter
from keyturn.engine.edit import Edit, Operation
from keyturn.engine.paths import parse_path
from keyturn.engine.tree import NOTHING
from keyturn.monitoring.metrics import render
from keyturn.monitoring.readings import Readings
from keyturn.operations.operations import Operations
from keyturn.operations.reads import Query
from keyturn.restconf.stamps import Stamps
from keyturn.security.directory import NodeDirectory
from keyturn.security.service import Security
from tests.support.keyed import CHAINS, chain, key, link_ends, rift, span

schema = cache(node_schema)
PEOPLE = {
    "ietf-system:system": {"authentication": {"user": [{"name": "operator"}]}},
    "ietf-netconf-acm:nacm": {
        "groups": {"group": [{"name": "key-operators", "user-name": ["operator"]}]}
    },
}


def tree(members):
    return JsonReader(schema()).node(schema().root, orjson.loads(orjson.dumps(members)))


def chains(count, length):
    keys = [key(i + 1, send=span(f"{2000 + i}-01-01T00:00:00Z")) for i in range(length)]
    return {CHAINS[1:]: {"key-chain": [{"name": f"c{n}", "key": keys} for n in range(count)]}}


@contextmanager
def counting():
    """Yield a list whose length is how many functions this thread entered or resumed."""
    calls = []
    sys.setprofile(lambda frame, event, _: event in ("call", "c_call") and calls.append(None))
    try:
        yield calls
    finally:
        sys.setprofile(None)


class Node:
    """The whole commit pipeline, with access control, the audit log and a bound chain."""

    def __init__(self, operations, user):
        self.operations, self.session = operations, Session(user, "netconf", "192.0.2.1", 1)

    async def commit(self, members):
        edit = Edit((), Operation.MERGE, tree(members))
        await self.operations.writes.edit(self.session, Name.CANDIDATE, [edit])
        await self.operations.writes.commit(self.session)

    async def read(self, source, path):
        steps = parse_path(schema(), path)
        return await self.operations.reads.resource(
            self.session,
            Query(source),
            steps,
            lambda value: XmlWriter(schema()).element(steps[-1].schema, value),
        )


async def on_this_thread(work):
    return work()


@asynccontextmanager
async def node_with(directory, members, user="admin"):
    with (
        closing(NodeDirectory(directory)) as files,
        closing(store.Store(files.store, files.storage_key)) as stored,
        closing(Operations(schema(), Datastores(schema(), stored))) as operations,
        mock.patch.object(operations.writes, "run", on_this_thread),
        mock.patch("keyturn.operations.reads._QUICK_ENTRIES", 10**9),
    ):
        security, context = (
            Security(operations, files.path),
            NodeContext(Settings(directory), files, operations),
        )
        context.add(KeyChains)
        router = context.add(Rift)
        operations.join(Stamps(operations))
        try:
            first = tree(chain(key(1)) | rift(0, link_ends()[0]) | PEOPLE)
            await operations.start(security.first_configuration(first))
            await Node(operations, "admin").commit(members)
            yield Node(operations, user)
        finally:
            await router.stop()


async def one_key_edit(node):
    await node.commit(chain(key(2, "another secret"), name="c0"))


async def new_key_in_a_bound_chain(node):
    await node.commit(chain(key(2, send=span("2999-01-01T00:00:00Z"))))


async def config_of_one_key(node):
    assert "hmac" in await node.read(Name.RUNNING, f"{CHAINS}/key-chain[name='c0']/key[key-id='2']")


async def state_of_one_chain(node):
    assert "send-key-id" in await node.read(Name.OPERATIONAL, f"{CHAINS}/key-chain[name='c0']")


def calls_of(work, directory, members, user="admin"):
    async def count():
        async with node_with(directory, members, user) as node:
            with counting() as calls:
                await work(node)
        return len(calls)

    return asyncio.run(count())


@pytest.mark.parametrize("user", ["admin", "operator"])
@pytest.mark.parametrize(
    ("work", "count", "length"),
    [
        (one_key_edit, 1000, 3),
        (one_key_edit, 1, 3000),
        (new_key_in_a_bound_chain, 1000, 3),
        (config_of_one_key, 1, 3000),
        (state_of_one_chain, 1000, 3),
    ],
)
def test_work_on_one_key_or_chain_costs_the_same_among_thousands(
    tmp_path, work, count, length, user
):
    few = calls_of(work, tmp_path / "few", chains(1, 3), user)
    many = calls_of(work, tmp_path / "many", chains(count, length), user)
    assert 0 < many < 1.25 * few + 200


@pytest.mark.parametrize("shape", [lambda keys: (keys // 10, 10), lambda keys: (1, keys)])
def test_a_bulk_load_costs_in_proportion(tmp_path, shape):
    small, large = (
        calls_of(lambda node, n=n: node.commit(chains(*shape(n))), tmp_path / str(n), {})
        for n in (300, 3000)
    )
    assert 5 * small < large < 10.5 * small


def test_the_rows_of_a_bulk_load_take_little_more_memory_than_their_text():
    loaded = tree(chains(100, 10))
    tracemalloc.start()
    try:
        rows = list(store.changed_rows(NOTHING, loaded))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert len(rows) == 1101 and peak < 4 * sum(len(name) + len(body) for name, body in rows)


@pytest.mark.parametrize(("count", "length", "lifetimes"), [(30, 10, 10), (1, 1200, 1200)])
def test_a_start_reads_equal_lifetimes_once_and_shares_no_secret(count, length, lifetimes):
    stored = tree(chains(count, length))
    rows = sorted(store.changed_rows(NOTHING, stored), key=lambda row: len(row[0]))
    loaded = store.read_rows(schema(), rows)
    assert dict(store.changed_rows(NOTHING, loaded)) == dict(rows)
    keys = schema() / "ietf-key-chain:key-chains/key-chain/key"
    entries = loaded[keys.parent.parent][keys.parent].values()
    found = [each for entry in entries for each in entry[keys].values()]
    assert len({id(each[keys / "lifetime"]) for each in found}) == lifetimes
    assert len({id(each[keys / "key-string"]) for each in found}) == count * length


def test_an_edit_writes_one_row_and_the_next_full_read_encodes_one_chain(tmp_path):
    async def scenario():
        async with node_with(tmp_path / "node", chains(300, 10)) as node:
            with counting() as first_read:
                await node.read(Name.RUNNING, CHAINS)
            written = []
            real = store.changed_rows
            with mock.patch.object(
                store, "changed_rows", lambda *trees: written.extend(real(*trees)) or written
            ):
                await one_key_edit(node)
            with counting() as next_read:
                assert "another secret" in await node.read(Name.RUNNING, CHAINS)
        assert [orjson.loads(name)[-3:] for name, _ in written] == [[["c0"], "key", ["2"]]]
        assert len(next_read) < len(first_read) / 20

    asyncio.run(scenario())


def rules(count):
    paths = (f"{CHAINS}/key-chain[name='c{n}']/description" for n in range(count))
    listed = [{"name": str(n), "path": path, "action": "deny"} for n, path in enumerate(paths)]
    return {"rule-list": [{"name": "many", "group": ["key-operators"], "rule": listed}]}


def test_a_read_costs_in_proportion_with_a_rule_for_each_chain(tmp_path):
    small, large = (
        calls_of(
            lambda node: node.read(Name.RUNNING, CHAINS),
            tmp_path / str(n),
            chains(n, 1) | {"ietf-netconf-acm:nacm": rules(n)},
            "operator",
        )
        for n in (40, 400)
    )
    assert small < large < 10 * small


def test_adding_a_user_costs_the_same_among_thousands(tmp_path):
    def crowd(count):
        names = [f"aa{n}" for n in range(count)]
        users = [{"name": name, "password": "$5$salt$" + "a" * 43} for name in names]
        groups = {"groups": {"group": [{"name": "key-operators", "user-name": names}]}}
        system = {"ietf-system:system": {"authentication": {"user": users}}}
        return system | {"ietf-netconf-acm:nacm": groups | rules(count // 10)}

    async def add_user(node):
        await node.commit({"ietf-system:system": {"authentication": {"user": [{"name": "new"}]}}})

    few, many = (calls_of(add_user, tmp_path / str(n), crowd(n)) for n in (100, 1000))
    assert 0 < many < 1.25 * few + 3 * 1000


def test_metrics_cost_in_proportion(tmp_path):
    async def scrape(node):
        view = node.operations.reads.view(node.session, Query())
        assert b'chain="c7"' in render(Readings(view), Histogram("commits", "", registry=None))

    small, large = (calls_of(scrape, tmp_path / str(n), chains(n, 1)) for n in (50, 500))
    assert small < large < 10 * small
