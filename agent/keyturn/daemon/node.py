"""Starts a node's components in order, and stops them in reverse."""

import asyncio
import logging
import os
import signal
from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, closing, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import uvloop

from keyturn.bindings.rift.consumer import Rift
from keyturn.components.component import NodeContext
from keyturn.components.handover import Handover
from keyturn.components.settings import Settings, StartError
from keyturn.daemon import succession
from keyturn.daemon.first_commit import check_startable, put_in_force
from keyturn.daemon.models import schema_of
from keyturn.daemon.parts import components_of
from keyturn.daemon.process import end_start_up, notify_manager, own_garbage_collected
from keyturn.daemon.restart import TRIAL_PASSED, Restart
from keyturn.datastore.datastores import Datastores
from keyturn.datastore.store import Store, StoreError
from keyturn.engine.errors import SchemaError, YangError
from keyturn.engine.schema import Schema
from keyturn.operations.operations import Operations
from keyturn.security.directory import (
    CERTIFICATE,
    HOST_KEY,
    KEY_ENCRYPTION_KEY,
    PRIVATE_KEY,
    STORE,
    DirectoryError,
    NodeDirectory,
)
from keyturn.security.identity import ensure_host_key
from keyturn.security.storage_key import key_of, locate


def run(settings: Settings) -> None:
    """Run a node, in a prepared process, until SIGTERM or SIGINT. Raises StartError."""
    received = succession.received()
    handover = Handover(received, received.get("ports", {}))
    try:
        uvloop.run((_try_out if received.get("trial") else _serve)(settings, handover))
    except (DirectoryError, SchemaError, StoreError) as error:
        raise StartError(str(error)) from None
    if handover.given is not None:
        succession.replace_program({**handover.given, "ports": handover.ports})


async def _serve(settings: Settings, handover: Handover) -> None:
    loop, stopping = asyncio.get_running_loop(), asyncio.Event()

    def stop() -> None:
        handover.given = None
        stopping.set()

    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, stop)
    with assembled(settings, handover) as node:
        datastores = node.operations.datastores
        datastores.running.on_failure = partial(loop.call_soon_threadsafe, stop)
        node.find(Restart).stop_node = stopping.set
        async with serving(node) as addresses:
            end_start_up()
            with suppress(OSError):  # Whoever read it at the first start may be gone.
                os.write(1, f"keyturn ready {' '.join(addresses)}\n".encode())
            notify_manager("READY=1")
            await stopping.wait()
            notify_manager("STOPPING=1" if handover.given is None else "RELOADING=1")
        if handover.given is not None:
            os.set_inheritable(lock := os.dup(node.directory.descriptor), True)
            handover.given |= {"lock": lock, "datastores": datastores.unstored()}
    if failure := datastores.running.failure:
        raise StartError(f"the node has stopped, because {failure}")


@contextmanager
def assembled(
    settings: Settings, handover: Handover | None = None, schema: Schema | None = None
) -> Iterator[NodeContext]:
    """Yield a node with its directory, its store and its components, none of which has started."""
    handover, kinds = handover or Handover(), components_of(settings)
    names, lock = (settings.listen, *settings.tls_names), handover.received.get("lock")
    directory = NodeDirectory(
        settings.directory, settings.storage_key, names=names, tls=settings.tls, lock=lock
    )
    with closing(directory), closing(Store(directory.store, directory.storage_key)) as store:
        if schema is None:
            with own_garbage_collected():
                schema = schema_of(settings, kinds)
        datastores = Datastores(schema, store, distinct_startup=settings.distinct_startup)
        if unstored := handover.received.get("datastores"):
            datastores.inherit(schema, unstored)
        with closing(Operations(schema, datastores)) as operations:
            node = NodeContext(settings, directory, operations, handover=handover)
            for kind in kinds:
                node.add(kind)
            yield node


@asynccontextmanager
async def serving(node: NodeContext) -> AsyncIterator[list[str]]:
    """Yield what the components say of where they listen."""
    async with AsyncExitStack() as parts:
        for component in node.components:
            await component.start()
            parts.push_async_callback(component.stop)
        await put_in_force(node, is_new=node.operations.datastores.running.store.is_new)
        node.handover.received = {}
        yield list(filter(None, [await component.serve() for component in node.components]))


async def _try_out(settings: Settings, handover: Handover) -> None:
    """Do all of a start that can be done beside the running node, on a copy of its store."""
    real, key = settings.directory, locate(settings.directory, settings.storage_key)
    logging.disable(logging.WARNING)
    ensure_host_key(real / HOST_KEY)
    with TemporaryDirectory() as copy:
        Path(copy, STORE).write_bytes(Store(real / STORE, key_of(real / STORE, key)).snapshot())
        beside = replace(
            settings,
            directory=Path(copy),
            storage_key=key,
            tls=settings.tls or (real / CERTIFICATE, real / PRIVATE_KEY),
            key_encryption_key=settings.key_encryption_key or real / KEY_ENCRYPTION_KEY,
        )
        try:
            with assembled(beside, handover) as node:
                running = node.operations.datastores.running
                check_startable(node, running.stored.tree)
                node.find(Rift).rehearse(running.stored.tree)
        except YangError as error:
            raise StartError(f"the configuration cannot be put in force: {error}") from None
    print(TRIAL_PASSED)
