"""The components that every node has, and the loading of others."""

import importlib
import importlib.util
import os
import sys
from pathlib import Path
from types import ModuleType

from keyturn.bindings.daemons.consumer import Bird, Daemons, Frr
from keyturn.bindings.keychain.component import KeyChains
from keyturn.bindings.modules import is_clock
from keyturn.bindings.rift.consumer import Rift
from keyturn.bindings.system_state import SystemState
from keyturn.components.component import Component, NodeContext
from keyturn.components.settings import Settings, StartError
from keyturn.config.service import ConfigFiles
from keyturn.daemon.restart import Restart
from keyturn.engine.schema import Features
from keyturn.engine.tree import Node
from keyturn.monitoring.service import Monitor
from keyturn.netconf import modules as netconf
from keyturn.netconf.server import NetconfServer
from keyturn.restconf import modules as restconf
from keyturn.restconf.server import RestconfServer
from keyturn.security import modules as security
from keyturn.security.service import Security
from keyturn.subscriptions import modules as subscriptions
from keyturn.subscriptions.service import Subscriptions
from keyturn.web.monitoring import monitoring
from keyturn.web.openapi.service import OpenApi
from keyturn.web.pages import status_page


class UsersAndRules(Component):
    modules = security.MODULES

    def __init__(self, node: NodeContext) -> None:
        super().__init__(node)
        self.security = Security(node.operations, node.directory.path)

    def first_configuration(self, tree: Node) -> Node:
        return self.security.first_configuration(tree)


class EventStreams(Component):
    modules = subscriptions.MODULES

    def __init__(self, node: NodeContext) -> None:
        super().__init__(node)
        self.subscriptions = Subscriptions(node.operations, is_clock)

    async def stop(self) -> None:
        self.subscriptions.close()


class Netconf(Component):
    @classmethod
    def modules_for(cls, settings: Settings) -> Features:
        return {**netconf.MODULES, **(netconf.STARTUP_MODULES if settings.distinct_startup else {})}

    def __init__(self, node: NodeContext) -> None:
        super().__init__(node)
        self._server = NetconfServer(
            node.operations,
            node.find(UsersAndRules).security.authenticator,
            node.directory.host_key,
            subscriptions=node.find(EventStreams).subscriptions,
        )

    async def serve(self) -> str:
        settings = self.node.settings
        address = await _listen(self._server, "NETCONF", self.node, settings.netconf_port)
        for client in settings.call_home:
            self._server.call_home(*client)
        return f"netconf={address}"

    async def stop(self) -> None:
        await self._server.stop()


class Https(Component):
    modules = restconf.MODULES

    def __init__(self, node: NodeContext) -> None:
        super().__init__(node)
        api = OpenApi(node.operations.schema).router
        self._server = RestconfServer(
            node.operations,
            node.find(UsersAndRules).security.authenticator,
            node.directory.certificate,
            node.directory.private_key,
            node.directory.unix_socket,
            subscriptions=node.find(EventStreams).subscriptions,
            routers=[monitoring(node.find(Monitor)), api, status_page()],
        )

    async def serve(self) -> str:
        port = self.node.settings.restconf_port
        address = await _listen(self._server, "RESTCONF", self.node, port)
        return f"restconf=https://{address}"

    async def stop(self) -> None:
        await self._server.stop()


async def _listen(
    server: NetconfServer | RestconfServer, name: str, node: NodeContext, port: int
) -> str:
    """A port that was picked freely stays the same over a restart."""
    host, port = node.settings.listen, port or node.handover.ports.get(name, 0)
    shown = f"[{host}]" if ":" in host else host
    try:
        node.handover.ports[name] = port = await server.start(host, port)
        return f"{shown}:{port}"
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise StartError(f"cannot listen for {name} on {shown}:{port}: {cause}") from None


def components_of(settings: Settings) -> list[type[Component]]:
    """Return a node's components in order. Raises StartError."""
    added = map(_load, dict.fromkeys(settings.components))
    own = [UsersAndRules, KeyChains, Rift, SystemState, Daemons, Frr, Bird]
    return [*own, *added, Restart, ConfigFiles, Monitor, EventStreams, Netconf, Https]


def _load(name: str) -> type[Component]:
    source, _, attribute = name.rpartition(":")
    if not (source and attribute):
        raise StartError(f"--component takes MODULE:CLASS or FILE.py:CLASS, not {name!r}")
    try:
        module = _run_file(Path(source)) if source.endswith(".py") else _import(source)
    except Exception as error:
        raise StartError(f"cannot load {source}: {type(error).__name__}: {error}") from None
    found = getattr(module, attribute, None)
    if not (isinstance(found, type) and issubclass(found, Component)):
        raise StartError(f"{source} has no subclass of keyturn.api.Component called {attribute}")
    return found


def _import(name: str) -> ModuleType:
    sys.path.append(os.getcwd())  # Last, so that nothing here hides an installed package.
    try:
        return importlib.import_module(name)
    finally:
        sys.path.remove(os.getcwd())


def _run_file(file: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(f"keyturn_component_{file.stem}", file)
    assert spec is not None and spec.loader is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
