"""Starts a node's components in order, and stops them in reverse."""

import asyncio
import signal
from contextlib import AsyncExitStack
from functools import partial

import uvloop

from keyturn.components.component import NodeContext
from keyturn.components.settings import Settings, StartError
from keyturn.daemon.first_commit import put_in_force
from keyturn.daemon.models import schema_of
from keyturn.daemon.parts import components_of
from keyturn.daemon.process import end_start_up, notify_manager, own_garbage_collected
from keyturn.datastore.datastores import Datastores
from keyturn.datastore.store import Store, StoreError
from keyturn.engine.errors import SchemaError
from keyturn.operations.operations import Operations
from keyturn.security.directory import DirectoryError, NodeDirectory


def run(settings: Settings) -> None:
    """Run a node, in a prepared process, until SIGTERM or SIGINT. Raises StartError."""
    try:
        uvloop.run(_serve(settings))
    except (DirectoryError, SchemaError, StoreError) as error:
        raise StartError(str(error)) from None


async def _serve(settings: Settings) -> None:
    loop, stopping = asyncio.get_running_loop(), asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, stopping.set)
    kinds = components_of(settings)
    async with AsyncExitStack() as parts:
        names = (settings.listen, *settings.tls_names)
        directory = NodeDirectory(
            settings.directory, settings.storage_key, names=names, tls=settings.tls
        )
        parts.callback(directory.close)
        with own_garbage_collected():
            schema = schema_of(settings, kinds)
        store = Store(directory.store, directory.storage_key)
        parts.callback(store.close)
        datastores = Datastores(schema, store, distinct_startup=settings.distinct_startup)
        datastores.running.on_failure = partial(loop.call_soon_threadsafe, stopping.set)
        node = NodeContext(settings, directory, Operations(schema, datastores))
        parts.callback(node.operations.close)

        for component in [node.add(kind) for kind in kinds]:
            await component.start()
            parts.push_async_callback(component.stop)
        await put_in_force(node, is_new=store.is_new)
        addresses = [await component.serve() for component in node.components]

        end_start_up()
        print("keyturn ready", *filter(None, addresses), flush=True)
        notify_manager("READY=1")
        await stopping.wait()
        notify_manager("STOPPING=1")
    if failure := datastores.running.failure:
        raise StartError(f"the node has stopped, because {failure}")
