"""Changes the store of a node that is not running, with the checks that the node would make."""

import asyncio
import os
import pwd
from collections.abc import Mapping, Sequence
from contextlib import closing
from functools import cached_property
from typing import Any

import orjson

from keyturn.admin.place import Place
from keyturn.daemon.models import node_schema
from keyturn.datastore.datastores import Datastores
from keyturn.datastore.locks import Name
from keyturn.datastore.session import Session
from keyturn.datastore.store import Store
from keyturn.engine.codec.json_reader import JsonReader
from keyturn.engine.codec.json_writer import JsonWriter
from keyturn.engine.edit import Edit, Operation
from keyturn.engine.schema import Schema
from keyturn.engine.tree import NOTHING
from keyturn.operations.operations import Operations
from keyturn.restconf.api_path import parse_api_path
from keyturn.security.audit import AuditLog
from keyturn.security.service import Security


def owner() -> Session:
    try:
        name = pwd.getpwuid(os.getuid()).pw_name
    except KeyError:
        name = f"uid-{os.getuid()}"
    return Session(name, "command", is_owner=True)


def edits_of(schema: Schema, merge: Mapping[str, Any], remove: Sequence[str]) -> list[Edit]:
    edits = [Edit(parse_api_path(schema, path), Operation.REMOVE) for path in remove]
    return [*edits, Edit((), Operation.MERGE, JsonReader(schema).node(schema.root, dict(merge)))]


class StoppedNode:
    """For whoever holds the directory's lock. It makes one change, and must then be closed."""

    def __init__(self, place: Place) -> None:
        self._place = place
        self._store = Store(place.store, place.key())

    @cached_property
    def _schema(self) -> Schema:
        return node_schema(self._place.yang_directories)

    @cached_property
    def _datastores(self) -> Datastores:
        return Datastores(self._schema, self._store)

    def read(self, top: str) -> dict[str, Any]:
        node = self._schema / top
        value = self._datastores.running.stored.tree.get(node, NOTHING)
        found: dict[str, Any] = orjson.loads(
            orjson.dumps(JsonWriter(self._schema).object(node, value))
        )
        return found

    def change(self, merge: Mapping[str, Any], remove: Sequence[str] = ()) -> None:
        schema = self._schema
        edits = edits_of(schema, merge, remove)

        async def commit() -> None:
            with closing(Operations(schema, self._datastores)) as operations:
                Security(operations, self._place.directory)
                await operations.start()
                await operations.writes.edit(owner(), Name.RUNNING, edits)

        asyncio.run(commit())

    def change_key(self, key: bytes) -> None:
        self._store.change_key(key)
        AuditLog(self._place.directory).key_changed(owner())

    def close(self) -> None:
        self._store.close()
