"""The configuration of `keyturn-rift` as the router's dataclasses."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from ipaddress import ip_address
from typing import Any

from keyturn.engine.diff import changed_entries
from keyturn.engine.entries import NO_ENTRIES, Entries
from keyturn.engine.schema import Schema, SchemaNode
from keyturn.engine.tree import NOTHING, Node, leaf_value
from keyturn_datapath.rift.config import (
    ActiveKey,
    InterfaceConfig,
    KeySelection,
    LevelFlag,
    NodeConfig,
    Transport,
)
from keyturn_datapath.rift.prefix import Prefix


@dataclass(frozen=True)
class ConfiguredRift:
    """The router's configuration without its chains, and the parts of the tree it came from."""

    config: NodeConfig | None = None
    interfaces: Mapping[str, InterfaceConfig] = field(default_factory=dict)
    node: Node | None = None
    interface_entries: Entries = NO_ENTRIES
    hostname: str | None = None


class RiftReader:
    def __init__(self, schema: Schema) -> None:
        self._rift = schema / "keyturn-rift:rift"
        self._links = self._rift / "interface"
        self._prefixes = self._rift / "prefix"
        self._interfaces = schema / "ietf-interfaces:interfaces"
        self._interface = self._interfaces / "interface"
        self._system = schema / "ietf-system:system"
        self._hostname = self._system / "hostname"

    def read(self, root: Node, old: ConfiguredRift) -> ConfiguredRift:
        """Return the configuration in a tree, which is `old` itself if nothing of it changed."""
        node = root.get(self._rift)
        if node is None:
            return old if old.node is None else ConfiguredRift()
        entries = root.get(self._interfaces, NOTHING).get(self._interface, NO_ENTRIES)
        hostname = root.get(self._system, NOTHING).get(self._hostname)
        if node is old.node and entries is old.interface_entries and hostname == old.hostname:
            return old
        rift = _Values(self._rift, node)
        interfaces = self._read_interfaces(node, entries, old)
        level = rift["configured-level"]
        config = NodeConfig(
            system_id=rift["system-id"],
            name=hostname if rift["name"] is None else rift["name"],
            configured_level=LevelFlag(level) if isinstance(level, str) else level,
            protect_adjacencies=rift["protect-adjacencies"],
            install_routes=rift["install-routes"],
            overload=rift["overload"],
            prefixes=self._read_prefixes(node, old),
            outer=_selection(rift / "outer-authentication"),
            origin=_selection(rift / "origin-authentication"),
            interfaces=tuple(interfaces.values()),
        )
        return ConfiguredRift(config, interfaces, node, entries, hostname)

    def _read_interfaces(
        self, node: Node, entries: Entries, old: ConfiguredRift
    ) -> dict[str, InterfaceConfig]:
        links = node.get(self._links, NO_ENTRIES)
        touched = {key for key, _, _ in changed_entries(old.interface_entries, entries)}
        old_links = (old.node or NOTHING).get(self._links)
        touched.update(key for key, _, _ in changed_entries(old_links, links))
        interfaces = {}
        for key, link in links.items():
            name = key[0]
            if key in touched:
                enabled = _Values(self._interface, entries.get(key) or NOTHING)["enabled"]
                interfaces[name] = _interface(name, enabled, _Values(self._links, link))
            else:
                interfaces[name] = old.interfaces[name]
        return interfaces

    def _read_prefixes(self, node: Node, old: ConfiguredRift) -> Mapping[Prefix, int]:
        before, after = (old.node or NOTHING).get(self._prefixes), node.get(self._prefixes)
        known = old.config.prefixes if old.config else {}
        if before is after:
            return known
        prefixes, metric = dict(known), self._prefixes / "metric"
        for (text,), _, entry in changed_entries(before, after):
            if entry is None:
                del prefixes[Prefix.parse(text)]
            else:
                prefixes[Prefix.parse(text)] = leaf_value(entry, metric)
        return prefixes


@dataclass(frozen=True, slots=True)
class _Values:
    """A node's leaves by name, with their defaults."""

    schema: SchemaNode
    node: Node

    def __getitem__(self, name: str) -> Any:
        return leaf_value(self.node, self.schema / name)

    def __truediv__(self, name: str) -> "_Values":
        child = self.schema / name
        return _Values(child, self.node.get(child, NOTHING))


def _selection(values: _Values, inherit_accept_keys: bool = True) -> KeySelection:
    active = values["active-key"]
    return KeySelection(
        key_chain=values["key-chain"],
        active_key=ActiveKey(active) if isinstance(active, str) else active,
        accept_keys=frozenset(values["accept-key"] or ()),
        inherit_accept_keys=inherit_accept_keys,
    )


def _interface(name: str, enabled: bool, link: _Values) -> InterfaceConfig:
    transport, outer = link / "transport", link / "outer-authentication"
    return InterfaceConfig(
        name=name,
        enabled=enabled,
        cost=link["cost"],
        transport=Transport(
            device=transport["device"],
            lie_rx_addresses=tuple(map(ip_address, transport["lie-rx-address"])),
            lie_tx_addresses=tuple(map(ip_address, transport["lie-tx-address"])),
            lie_rx_port=transport["lie-rx-port"],
            lie_tx_port=transport["lie-tx-port"],
            flood_port=transport["flood-port"],
            accept_any_ttl=transport["accept-any-ttl"],
        ),
        outer=_selection(outer, outer["inherit-accept-keys"]),
        mtu=link["mtu-size"],
    )
