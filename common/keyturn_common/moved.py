"""Keeps each module of a release importing at the path that it had then."""

import importlib
import sys
from collections.abc import Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "keyturn.tools.text": "keyturn_common.tables",
    "keyturn.rollover.inventory.groups": "keyturn.rollover.inventory.reader",
    "keyturn.rollover.inventory.ini_format": "keyturn.rollover.inventory.reader",
    "keyturn.rollover.inventory.patterns": "keyturn.rollover.inventory.reader",
    "keyturn.rollover.inventory.text": "keyturn.rollover.inventory.reader",
    "keyturn.rollover.inventory.vault": "keyturn.rollover.inventory.reader",
    "keyturn.rollover.inventory.yaml_format": "keyturn.rollover.inventory.reader",
    "keyturn.lab.document": "keyturn_common.yaml_document",
    "keyturn.rollover.netconf.proxy": "keyturn.rollover.netconf.ssh",
    "keyturn.rollover.netconf.server": "keyturn.rollover.drivers.ietf",
    "keyturn.rollover.netconf.writing": "keyturn.rollover.drivers.ietf_writing",
    "keyturn.rollover.netconf.reading": "keyturn.rollover.drivers.ietf_reading",
    "keyturn.bindings.service": "keyturn.bindings.keychain.component",
    "keyturn.bindings.devices": "keyturn.bindings.rift.devices",
    "keyturn.bindings.interface_state": "keyturn.bindings.rift.interfaces",
    "keyturn.bindings.refusals": "keyturn.bindings.rift.refusals",
    "keyturn.bindings.route_state": "keyturn.bindings.rift.routes",
    "keyturn.bindings.rift_state": "keyturn.bindings.rift.state",
    "keyturn.bindings.rift_config": "keyturn.bindings.rift.config",
    "keyturn.bindings.notifications": "keyturn.bindings.keychain.notifications",
    "keyturn.bindings.watcher": "keyturn.bindings.keychain.watcher",
    "keyturn.bindings.notes": "keyturn.bindings.keychain.notes",
    "keyturn.bindings.key_wrap": "keyturn.bindings.keychain.key_wrap",
    "keyturn.bindings.chain_state": "keyturn.bindings.keychain.state",
    "keyturn.bindings.chain_replies": "keyturn.bindings.keychain.replies",
    "keyturn.bindings.chain_model": "keyturn.bindings.keychain.model",
    "keyturn.bindings.chain_config": "keyturn.bindings.keychain.config",
    "keyturn.daemon.settings": "keyturn.components.settings",
    "keyturn.restconf.static": "keyturn.web.pages",
    "keyturn.restconf.openapi.service": "keyturn.web.openapi.service",
    "keyturn.restconf.openapi.resources": "keyturn.web.openapi.resources",
    "keyturn.restconf.openapi.protocol": "keyturn.web.openapi.protocol",
    "keyturn.restconf.openapi.page": "keyturn.web.openapi.page",
    "keyturn.restconf.openapi.json_schema": "keyturn.web.openapi.json_schema",
    "keyturn.restconf.openapi.document": "keyturn.web.openapi.document",
    "keyturn.restconf.openapi": "keyturn.web.openapi",
    "keyturn.netconf.allowance": "keyturn.operations.allowance",
    "keyturn.engine.state": "keyturn.engine.view",
    "keyturn_datapath.keychain.times": "keyturn_common.times",
}
"""A released path, and where that module is now."""


class _MovedModules(MetaPathFinder, Loader):
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        # An import returns what it finds in sys.modules afterwards, so both paths give one module.
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


_FINDER = _MovedModules()


def keep_old_paths() -> None:
    if _FINDER not in sys.meta_path:
        sys.meta_path.insert(0, _FINDER)
