"""The state of `ietf-interfaces`, from the kernel."""

import time
from collections.abc import Callable
from itertools import count
from typing import Any

from keyturn.bindings.rift.devices import Device, read_device, read_traffic
from keyturn.bindings.values import timestamp
from keyturn.engine.schema import Schema
from keyturn.engine.tree import leaf_value
from keyturn.engine.view import Cursor, StateProviders
from keyturn_datapath.rift.config import InterfaceConfig

# if-index is mandatory, so an interface without a device gets one far above the kernel's.
_FIRST_OWN_INDEX = 1 << 30
_COUNTER32 = 1 << 32


class InterfaceState:
    def __init__(self, schema: Schema, link: Callable[[str], InterfaceConfig | None]) -> None:
        self._interface = schema / "ietf-interfaces:interfaces/interface"
        self._link = link
        self._own_indexes: dict[str, int] = {}
        self._next_index = count(_FIRST_OWN_INDEX)
        self._started = timestamp(time.time())
        self._devices_seen: dict[str, tuple[int, str | None]] = {}

    def register(self, state: StateProviders) -> None:
        status = ("admin-status", "oper-status", "if-index", "phys-address")
        state.provide(self._interface, status, self._status)
        state.provide(self._interface, ["statistics"], self._statistics)

    def _device_name(self, name: str) -> str:
        link = self._link(name)
        return (link and link.transport.device) or name

    def _status(self, cursor: Cursor) -> dict[str, Any]:
        assert cursor.key is not None
        name = cursor.key[0]
        enabled = leaf_value(cursor.value, self._interface / "enabled")
        link, device = self._link(name), read_device(self._device_name(name))
        needs_device = link is None or link.device is not None
        if device is None and name not in self._own_indexes:
            self._own_indexes.setdefault(name, next(self._next_index))
        return {
            "admin-status": "up" if enabled else "down",
            "oper-status": _oper_status(enabled, needs_device, device),
            "if-index": device.index if device else self._own_indexes[name],
            "phys-address": device.address if device else None,
        }

    def _statistics(self, cursor: Cursor) -> dict[str, Any]:
        assert cursor.key is not None
        name = cursor.key[0]
        device_name = self._device_name(name)
        device = read_device(device_name)
        traffic = read_traffic(device_name) if device else None
        if device is None or traffic is None:
            return {"statistics": {"discontinuity-time": self._started}}
        index, since = self._devices_seen.setdefault(name, (device.index, self._started))
        if index != device.index:
            # The device was made anew, so its counters began again.
            since = timestamp(cursor.view.now)
            self._devices_seen[name] = device.index, since
        return {
            "statistics": {
                "discontinuity-time": since,
                "in-octets": traffic.in_octets,
                "in-unicast-pkts": max(traffic.in_packets - traffic.in_multicast, 0),
                "in-multicast-pkts": traffic.in_multicast,
                "in-discards": traffic.in_discards % _COUNTER32,
                "in-errors": traffic.in_errors % _COUNTER32,
                "out-octets": traffic.out_octets,
                "out-unicast-pkts": traffic.out_packets,
                "out-discards": traffic.out_discards % _COUNTER32,
                "out-errors": traffic.out_errors % _COUNTER32,
            }
        }


def _oper_status(enabled: bool, needs_device: bool, device: Device | None) -> str:
    if needs_device and device is None:
        return "not-present"
    if not enabled or (device and not device.up):
        return "down"
    return "lower-layer-down" if device and not device.has_carrier else "up"
