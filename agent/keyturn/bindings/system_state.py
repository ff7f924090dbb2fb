"""The clock and platform of `ietf-system`."""

import os
import time
from typing import Any

from keyturn.bindings.modules import SYSTEM_MODULES
from keyturn.bindings.values import timestamp
from keyturn.components.component import Component, NodeContext
from keyturn.engine.view import Cursor
from keyturn_datapath.keychain import format_time


class SystemState(Component):
    modules = SYSTEM_MODULES

    def __init__(self, node: NodeContext) -> None:
        super().__init__(node)
        operations = node.operations
        operations.state.provide(
            operations.schema.root, ["ietf-system:system-state"], _system_state
        )


def _system_state(cursor: Cursor) -> dict[str, Any]:
    host = os.uname()
    booted = time.time() - time.clock_gettime(time.CLOCK_BOOTTIME)
    return {
        "ietf-system:system-state": {
            "platform": {
                "os-name": host.sysname,
                "os-release": host.release,
                "os-version": host.version,
                "machine": host.machine,
            },
            "clock": {
                "current-datetime": timestamp(cursor.view.now),
                "boot-datetime": format_time(round(booted)),
            },
        }
    }
