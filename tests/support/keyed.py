"""Nodes without their servers, in the test's own process, and the JSON of chains and links."""

import asyncio
import time
from contextlib import asynccontextmanager
from functools import cache, wraps

import orjson

import keyturn_models
from keyturn.bindings import modules
from keyturn.bindings.keychain.component import KeyChains
from keyturn.bindings.rift.consumer import Rift
from keyturn.bindings.system_state import SystemState
from keyturn.components.component import NodeContext
from keyturn.components.settings import Settings
from keyturn.datastore.datastores import Datastores
from keyturn.datastore.locks import Name
from keyturn.datastore.session import Session
from keyturn.datastore.store import Store
from keyturn.engine.codec.json_reader import JsonReader
from keyturn.engine.codec.json_writer import JsonWriter
from keyturn.engine.compiler.loader import load_schema
from keyturn.engine.edit import Edit, Operation
from keyturn.engine.paths import parse_path
from keyturn.lab.ports import Ports
from keyturn.operations.access import PermitAll
from keyturn.operations.operations import MODULES, Operations
from keyturn.operations.reads import Query
from keyturn_datapath.keychain import format_time

CHAINS = "/ietf-key-chain:key-chains"
RIFT = "/keyturn-rift:rift"
SESSION = Session("admin", "netconf", id=1)
# Unlike ports that the kernel picks, these stay free until a node binds them.
_PORTS = Ports({})


def in_process(test):
    """Make a coroutine a test that runs in an event loop of its own."""
    return wraps(test)(lambda *arguments, **fixtures: asyncio.run(test(*arguments, **fixtures)))


def in_seconds(seconds):
    return format_time(round(time.time() + seconds, 3))


def span(start=None, end=None, **more):
    ends = {"start-date-time": start, "end-date-time": end}
    return {name: value for name, value in ends.items() if value} | more


def key(key_id, secret=None, *, send=None, accept=None, algorithm="hmac-sha-256", **more):
    """Return a key. A secret of bytes becomes a hexadecimal-string."""
    secret = f"secret number {key_id}" if secret is None else secret
    form = {"keystring": secret} if type(secret) is str else {"hexadecimal-string": secret.hex(":")}
    entry = {"key-id": str(key_id), "crypto-algorithm": algorithm, "key-string": form}
    if send or accept:
        entry["lifetime"] = {"send-lifetime": send or {}, "accept-lifetime": accept or {}}
    return entry | more


def chain(*keys, name="c", **more):
    return {"ietf-key-chain:key-chains": {"key-chain": [{"name": name, "key": keys, **more}]}}


def link_ends():
    """Return the transports for the two ends of a loopback link."""
    ports = [_PORTS.udp(f"port {len(_PORTS.chosen)}") for _ in range(4)]
    return [
        {
            "lie-rx-address": ["127.0.0.1"],
            "lie-tx-address": ["127.0.0.1"],
            "lie-rx-port": ports[end],
            "lie-tx-port": ports[1 - end],
            "flood-port": ports[2 + end],
        }
        for end in (0, 1)
    ]


def rift(level, transport, **more):
    """Return a node with the one interface if0, whose outer keys are those of chain c."""
    return {
        "ietf-interfaces:interfaces": {
            "interface": [{"name": "if0", "type": "iana-if-type:other"}]
        },
        "keyturn-rift:rift": {
            "system-id": str(100 + level),
            "configured-level": level,
            "outer-authentication": {"key-chain": "c"},
            "interface": [{"name": "if0", "transport": transport}],
            **more,
        },
    }


def settings(**members):
    """Return settings of the RIFT node, written with underscores for hyphens."""
    return {RIFT[1:]: {name.replace("_", "-"): value for name, value in members.items()}}


def patch(node, members):
    """Merge JSON into a real node's configuration over RESTCONF, and return the reply."""
    return node.http.patch("/restconf/data", json={"ietf-restconf:data": members})


def write(node, members):
    reply = patch(node, members)
    assert reply.status_code == 204, reply.text


@cache
def schema():
    loaded = load_schema(
        keyturn_models.search_path(),
        {**MODULES, **modules.MODULES},
        is_secret=modules.is_secret,
        spellings=modules.SPELLINGS,
    )
    loaded.add_mirror(loaded / "ietf-key-chain:key-chains", "key-chains-state")
    return loaded


def tree(members):
    return JsonReader(schema()).node(schema().root, orjson.loads(orjson.dumps(members)))


class Agent:
    def __init__(self, operations, node):
        self.operations, self.node = operations, node

    async def merge(self, members, target=Name.RUNNING, **options):
        edit = Edit((), Operation.MERGE, tree(members))
        await self.operations.writes.edit(SESSION, target, [edit], **options)

    async def delete(self, path):
        edit = Edit(parse_path(schema(), path), Operation.DELETE)
        await self.operations.writes.edit(SESSION, Name.RUNNING, [edit])

    async def get(self, path, source=Name.OPERATIONAL):
        """Return the JSON of a container, a leaf, an entry or all entries, or None."""
        steps = parse_path(schema(), path)
        value = await self.operations.reads.resource(SESSION, Query(source), steps, lambda v: v)
        if value is None:
            return None
        member = JsonWriter(schema()).member(steps[-1].schema, value)
        [found] = orjson.loads(orjson.dumps(member)).values()
        return found[0] if steps[-1].key else found

    async def chain(self, name="c", source=Name.OPERATIONAL):
        return await self.get(f"{CHAINS}/key-chain[name='{name}']", source)

    async def link(self):
        return await self.get(f"{RIFT}/interface[name='if0']")

    async def until(self, path, condition):
        """Return the value at a path once it meets a condition."""
        async with asyncio.timeout(30):
            while not condition(value := await self.get(path)):
                await asyncio.sleep(0.02)
        return value

    async def three_way(self):
        await self.until(f"{RIFT}/interface[name='if0']/state", "three-way".__eq__)

    def notifications(self, name):
        """Return the time and content of each notification of one kind so far."""
        return [
            (event.time, JsonWriter(schema()).object(event.schema, event.content))
            for event in self.operations.events.log
            if event.schema.name == name
        ]

    async def notified(self, name, count=1):
        async with asyncio.timeout(30):
            while len(self.notifications(name)) < count:
                await asyncio.sleep(0.02)
        return self.notifications(name)[count - 1]


@asynccontextmanager
async def agent_in(directory, prepare=None, more=(), **options):
    """Yield an agent whose store, and key-encryption key `kek`, are in a directory."""
    directory.mkdir(exist_ok=True)
    store = Store(directory / "store.db", bytes(32))
    operations = Operations(schema(), Datastores(schema(), store, **options))
    operations.access = PermitAll()
    node = NodeContext(Settings(directory, key_encryption_key=directory / "kek"), None, operations)
    components = [node.add(kind) for kind in (KeyChains, Rift, SystemState, *more)]
    try:
        if prepare:
            prepare(operations)
        for component in components:
            await component.start()
        await operations.start()
        yield Agent(operations, node)
    finally:
        for component in reversed(components):
            await component.stop()
        operations.close()
        store.close()
