"""The test modules in tests/models, compiled, and short ways to read and write their data."""

from contextlib import asynccontextmanager
from functools import cache

import orjson

import keyturn_models
from harness.paths import ROOT
from keyturn.datastore.datastores import Datastores
from keyturn.datastore.store import Store
from keyturn.engine.codec.json_reader import JsonReader
from keyturn.engine.codec.json_writer import JsonWriter
from keyturn.engine.codec.xml_edit import read_edits
from keyturn.engine.codec.xml_reader import NETCONF, parse_xml
from keyturn.engine.compiler.loader import load_schema
from keyturn.engine.edit import Operation
from keyturn.operations.access import PermitAll
from keyturn.operations.operations import MODULES, Operations

MODELS = ROOT / "tests" / "models"
NAMESPACE = "urn:keyturn:test:depot"
DEPOT_MODULES = {"depot": ["cold-storage"], "depot-extras": []}


def compile_depot(more_modules=None):
    """Return a schema of the depot, whose `pin` leaves are secrets, and of further modules."""
    return load_schema(
        [MODELS, *keyturn_models.search_path()],
        {**MODULES, **DEPOT_MODULES, **(more_modules or {})},
        is_secret=lambda node: node.name == "pin",
    )


depot_schema = cache(compile_depot)


def from_json(members):
    schema = depot_schema()
    return JsonReader(schema).node(schema.root, members)


def to_json(tree):
    schema = depot_schema()
    return orjson.loads(orjson.dumps(JsonWriter(schema).children(schema.root, tree)))


def depot(**members):
    return from_json({"depot:depot": members})


def edits(xml, default=Operation.MERGE, top="depot"):
    """Return the edits for the content of the depot container, with nc: and yang: declared."""
    config = (
        f'<config xmlns:nc="{NETCONF}" xmlns:yang="urn:ietf:params:xml:ns:yang:1">'
        f'<{top} xmlns="{NAMESPACE}">{xml}</{top}></config>'
    )
    return read_edits(depot_schema(), parse_xml(config.encode()), default)


@asynccontextmanager
async def operations_in(directory, schema=None, *, prepare=None, distinct_startup=False):
    """Yield started operations on a store in a directory. `prepare` sees them before the start."""
    schema = schema or depot_schema()
    store = Store(directory / "store.db", bytes(32))
    operations = Operations(schema, Datastores(schema, store, distinct_startup=distinct_startup))
    operations.access = PermitAll()
    try:
        if prepare:
            prepare(operations)
        await operations.start()
        yield operations
    finally:
        operations.close()
        store.close()
