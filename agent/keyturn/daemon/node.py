"""Starts a node's parts in order, and stops them in reverse."""

import asyncio
import logging
import os
import signal
from contextlib import AsyncExitStack
from typing import Protocol

import uvloop

from keyturn.bindings.modules import is_clock
from keyturn.bindings.service import Bindings
from keyturn.daemon.config_file import read_config_file
from keyturn.daemon.models import node_schema
from keyturn.daemon.process import end_start_up, notify_manager, own_garbage_collected
from keyturn.daemon.settings import Settings, StartError
from keyturn.datastore.datastores import Datastores
from keyturn.datastore.store import Store, StoreError
from keyturn.engine.errors import SchemaError, YangError
from keyturn.engine.tree import NOTHING
from keyturn.monitoring.service import Monitor
from keyturn.netconf.server import NetconfServer
from keyturn.operations.operations import Operations
from keyturn.restconf.server import RestconfServer
from keyturn.security.directory import DirectoryError, NodeDirectory
from keyturn.security.service import Security
from keyturn.subscriptions.service import Subscriptions

log = logging.getLogger("keyturn.daemon")


class _Server(Protocol):
    async def start(self, host: str, port: int) -> int: ...

    async def stop(self) -> None: ...


def run(settings: Settings) -> None:
    """Run a node, in a prepared process, until SIGTERM or SIGINT. Raises StartError."""
    try:
        uvloop.run(_serve(settings))
    except (DirectoryError, SchemaError, StoreError) as error:
        raise StartError(str(error)) from None


async def _serve(settings: Settings) -> None:
    stopping = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stopping.set)
    async with AsyncExitStack() as parts:
        names = (settings.listen, *settings.tls_names)
        directory = NodeDirectory(
            settings.directory, settings.storage_key, names=names, tls=settings.tls
        )
        parts.callback(directory.close)
        with own_garbage_collected():
            schema = node_schema(
                settings.yang_directories, distinct_startup=settings.distinct_startup
            )
        store = Store(directory.store, directory.storage_key)
        parts.callback(store.close)
        datastores = Datastores(schema, store, distinct_startup=settings.distinct_startup)
        operations = Operations(schema, datastores)
        parts.callback(operations.close)
        security = Security(operations, directory.path)
        wrapping_key = settings.key_encryption_key or directory.key_encryption_key
        bindings = Bindings(operations, wrapping_key)
        subscriptions = Subscriptions(operations, is_clock)
        netconf = NetconfServer(
            operations, security.authenticator, directory.host_key, subscriptions=subscriptions
        )
        monitor = Monitor(operations)
        restconf = RestconfServer(
            operations,
            security.authenticator,
            directory.certificate,
            directory.private_key,
            directory.unix_socket,
            subscriptions=subscriptions,
            metrics=monitor.metrics,
            health=monitor.health,
        )
        await bindings.start()
        parts.push_async_callback(bindings.stop)
        await _configure(operations, security, settings, is_new=store.is_new)
        netconf_at = await _listen(
            parts, netconf, "NETCONF", settings.listen, settings.netconf_port
        )
        restconf_at = await _listen(
            parts, restconf, "RESTCONF", settings.listen, settings.restconf_port
        )
        parts.callback(subscriptions.close)
        for client in settings.call_home:
            netconf.call_home(*client)
        end_start_up()
        print(f"keyturn ready netconf={netconf_at} restconf=https://{restconf_at}", flush=True)
        notify_manager("READY=1")
        await stopping.wait()
        notify_manager("STOPPING=1")


async def _configure(
    operations: Operations, security: Security, settings: Settings, *, is_new: bool
) -> None:
    initial = None
    if is_new:
        given = read_config_file(operations.schema, settings.config) if settings.config else NOTHING
        initial = security.first_configuration(given)
    elif settings.config:
        log.info("%s is not read, as the store already holds a configuration", settings.config)
    try:
        await operations.start(initial)
    except YangError as error:
        source = settings.config if is_new and settings.config else "the stored configuration"
        raise StartError(f"{source} cannot be put in force: {error}") from None


async def _listen(parts: AsyncExitStack, server: _Server, name: str, host: str, port: int) -> str:
    shown = f"[{host}]" if ":" in host else host
    try:
        bound = await server.start(host, port)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise StartError(f"cannot listen for {name} on {shown}:{port}: {cause}") from None
    parts.push_async_callback(server.stop)
    return f"{shown}:{bound}"
