"""Reads RIFT-Python's topology files."""

import re
from collections.abc import Callable, Mapping
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_network
from pathlib import Path
from typing import TypeVar

from keyturn.lab.errors import LabError
from keyturn.lab.topology import Interface, LabNode, LieAddress, Selection, Topology
from keyturn.lab.wiring import find_links
from keyturn_common.yaml_document import Document, Settings, Value
from keyturn_datapath.keychain import Algorithm, Key, Secret

_MAX_OUTER_ID = 255
_MAX_ORIGIN_ID = 2**24 - 1
_MAX_METRIC = 2**31 - 2

_ALGORITHMS = {a.value: a for a in Algorithm if a.needs_secret and a is not Algorithm.CLEARTEXT}
_LEVELS = {
    "undefined": None,
    "leaf": "leaf",
    "leaf-2-leaf": "leaf-2-leaf",
    "leaf-to-leaf": "leaf-2-leaf",
    "top-of-fabric": "top-of-fabric",
    "superspine": "top-of-fabric",
}

_OUTER = ("active_authentication_key", "accept_authentication_keys")
_ORIGIN = ("active_origin_authentication_key", "accept_origin_authentication_keys")
_TRANSPORT = (
    *(f"{way}_lie_{x}" for way in ("rx", "tx") for x in ("port", "mcast_address")),
    *("rx_lie_v6_mcast_address", "tx_lie_v6_mcast_address", "rx_tie_port"),
)
_INTERFACE = ("name", "metric", "address_families", "link_authentication_validation")
_NODE = (
    *("name", "systemid", "level", "passive", "v4prefixes", "v6prefixes", "interfaces"),
    *("authentication_keys", "tie_origination_authentication_key", "tie_authentication_validation"),
)
_UNUSED = {
    name: why
    for why, names in {
        "the kernel chooses source addresses": "tx_src_address tx_v6_src_address",
        "groups are set on nodes and interfaces": "rx_mcast_address lie_mcast_address",
        "flood reduction always runs, with the RFC's constants": (
            "flooding_reduction flooding_reduction_redundancy flooding_reduction_similarity"
        ),
        "nodes are managed over NETCONF and RESTCONF": (
            "state_thrift_services_port config_thrift_services_port"
        ),
        "install-routes decides whether routes go into the main table": "kernel_route_table",
        "default routes follow the RFC's rules": "generate_defaults",
        "east-west links follow the RFC's rules": "allow_horizontal",
        "list the subnet among the node's prefixes": "advertise_subnet",
        "the neighbor's flood port is learned from its LIEs": "tx_tie_port",
        "keys are symmetric": "private-secret",
        "keyturn does not implement it": (
            "tags bandwidth bfd southbound-key-values northbound-key-values auto-evpn "
            "auto-flood-reflection"
        ),
    }.items()
    for name in names.split()
}

_Keys = Mapping[int, Key]
_Address = TypeVar("_Address", IPv4Address, IPv6Address)


def read_topology(path: Path) -> Topology:
    """Read and check a file. A mistake raises `LabError` with the file, the line and the cause."""
    document = Document(path, LabError)
    root = document.root()
    top = root.settings(("const", "authentication_keys", "shards"), _UNUSED)
    if const := top.get("const"):
        const.settings((), _UNUSED)
    keys = _keys(top)
    nodes: dict[str, LabNode] = {}
    names_by_id: dict[int, str] = {}
    for shard in top["shards"].items():
        for entry in shard.settings(("id", "nodes"), _UNUSED).items("nodes"):
            node = _node(entry, keys, len(nodes) + 1)
            if node.name in nodes:
                raise entry.mistake(f"there is already a node named {node.name!r}")
            if (other := names_by_id.setdefault(node.system_id, node.name)) != node.name:
                raise entry.mistake(f"node {other!r} already has systemid {node.system_id}")
            nodes[node.name] = node
    if not nodes:
        raise top["shards"].mistake("the file has no node")
    links = find_links([i for node in nodes.values() for i in node.interfaces], document)
    return Topology(nodes, links, document.warnings())


def read_keys(path: Path) -> list[Key]:
    """Read only a file's keys. It need have nothing else."""
    top = Document(path, LabError).root().settings(("authentication_keys",), _UNUSED)
    if not (keys := _keys(top)):
        raise LabError(f"{path} has no authentication_keys.")
    return list(keys.values())


def _keys(top: Settings) -> _Keys:
    keys: dict[int, Key] = {}
    for entry in top.items("authentication_keys"):
        settings = entry.settings(("id", "algorithm", "secret"), _UNUSED)
        key_id = settings["id"].integer(1, _MAX_ORIGIN_ID)
        if key_id in keys:
            raise settings["id"].mistake(f"there is already a key with id {key_id}")
        secret = Secret(settings["secret"].text().encode())
        keys[key_id] = Key(key_id, settings["algorithm"].choice(_ALGORITHMS), secret)
    return keys


def _node(entry: Value, keys: _Keys, position: int) -> LabNode:
    settings = entry.settings((*_NODE, *_OUTER, *_ORIGIN, *_TRANSPORT), _UNUSED)
    name = _name(settings["name"]) if settings.get("name") else f"node{position}"
    if subset := settings.get("authentication_keys"):
        keys = {i: keys[i] for i in (_key_id(v, keys, 1, _MAX_ORIGIN_ID) for v in subset.items())}
    _check_validation(settings.get("tie_authentication_validation"))
    interfaces: dict[str, Interface] = {}
    for value in settings.items("interfaces"):
        interface = _interface(value, name, settings, keys)
        if interfaces.setdefault(interface.name, interface) is not interface:
            raise value.mistake(f"node {name!r} already has an interface {interface.name!r}")
    passive = settings.get("passive")
    return LabNode(
        name=name,
        # Like RIFT-Python, make one up. This one is the same at every reading.
        system_id=settings.integer("systemid", 1, 2**64 - 1) or 2**32 + position,
        level=_level(settings.get("level")),
        passive=passive is not None and (passive.is_null or passive.boolean()),
        keys=tuple(keys.values()),
        outer=_selection(settings, _OUTER, keys, _MAX_OUTER_ID),
        origin=_origin(settings, keys),
        prefixes=_prefixes(settings),
        interfaces=tuple(interfaces.values()),
    )


def _interface(entry: Value, node: str, of_node: Settings, keys: _Keys) -> Interface:
    settings = entry.settings((*_INTERFACE, *_OUTER, *_TRANSPORT), _UNUSED)
    _check_validation(settings.get("link_authentication_validation"))
    families = [value.choice({"v4": 4, "v6": 6}) for value in settings.items("address_families")]
    return Interface(
        node=node,
        name=_name(settings["name"]),
        line=entry.line,
        metric=settings.integer("metric", 1, _MAX_METRIC),
        rx=_lie_address(settings, "rx").otherwise(_lie_address(of_node, "rx")),
        tx=_lie_address(settings, "tx").otherwise(_lie_address(of_node, "tx")),
        flood_port=_port(settings, "rx_tie_port") or _port(of_node, "rx_tie_port"),
        outer=_selection(settings, _OUTER, keys, _MAX_OUTER_ID),
        families=frozenset(families or (4, 6)),
    )


def _name(value: Value) -> str:
    name = value.text()
    if len(name) > 255 or not name.isprintable():
        raise value.mistake("a name must be at most 255 printable characters")
    return name


def _level(value: Value | None) -> int | str | None:
    if value is None:
        return None
    if (word := value.text().lower()) in _LEVELS:
        return _LEVELS[word]
    return value.integer(
        0, 24, "a number from 0 to 24, undefined, leaf, leaf-2-leaf or top-of-fabric"
    )


def _port(settings: Settings, name: str) -> int | None:
    return settings.integer(name, 1, 65535)


def _lie_address(settings: Settings, way: str) -> LieAddress:
    return LieAddress(
        _port(settings, f"{way}_lie_port"),
        _group(settings.get(f"{way}_lie_mcast_address"), IPv4Address),
        _group(settings.get(f"{way}_lie_v6_mcast_address"), IPv6Address),
    )


def _address(value: Value, kind: Callable[[str], _Address]) -> _Address:
    def convert(text: str) -> _Address:
        if "%" in text:
            raise ValueError
        # Files have 224.0.1.001. Only a padded digit means the same in octal and in decimal.
        return kind(re.sub(r"(?<![^.])0+(?=[0-9](?![^.]))", "", text))

    return value.converted(convert, f"an IPv{4 if kind is IPv4Address else 6} address")


def _group(value: Value | None, kind: type[_Address]) -> _Address | None:
    if value is None:
        return None
    group = _address(value, kind)
    if not group.is_multicast:
        raise value.mistake(f"{value.name} must be a multicast address, not {str(group)!r}")
    return group


def _key_id(value: Value, keys: _Keys, low: int, high: int) -> int:
    key_id = value.integer(low, high)
    if key_id and key_id not in keys:
        raise value.mistake(f"{value.name} names key {key_id}, which authentication_keys lacks")
    return key_id


def _selection(settings: Settings, names: tuple[str, str], keys: _Keys, high: int) -> Selection:
    active, accept = map(settings.get, names)
    return Selection(
        _key_id(active, keys, 1, high) if active else None,
        tuple(sorted({_key_id(v, keys, 0, high) for v in accept.items()})) if accept else None,
    )


def _origin(settings: Settings, keys: _Keys) -> Selection:
    selection = _selection(settings, _ORIGIN, keys, _MAX_ORIGIN_ID)
    older = settings.get("tie_origination_authentication_key")
    if older is None:
        return selection
    if selection.active is not None:
        raise older.mistake(f"{older.name} and {_ORIGIN[0]} are one setting; keep one")
    # Files with the older name have no accept list: a node checks with every key that it has.
    accept = tuple(keys) if selection.accept is None else selection.accept
    return Selection(_key_id(older, keys, 1, _MAX_ORIGIN_ID), accept)


def _check_validation(value: Value | None) -> None:
    modes = {"strict": True, "none": False, "permissive": False, "loose": False}
    if value is not None and not value.choice(modes):
        value.warn(f"{value.name!r} is ignored: checking is always strict")


def _prefixes(node: Settings) -> dict[IPv4Network | IPv6Network, int]:
    prefixes: dict[IPv4Network | IPv6Network, int] = {}
    for version, bits in ((4, 32), (6, 128)):
        for entry in node.items(f"v{version}prefixes"):
            settings = entry.settings(("address", "mask", "metric"), _UNUSED)
            value = settings["address"]
            text = str(
                _address(value, IPv4Address) if version == 4 else _address(value, IPv6Address)
            )
            mask = settings["mask"].integer(0, bits)
            prefix = ip_network(f"{text}/{mask}", strict=False)
            if str(prefix.network_address) != text:
                entry.warn(f"{text}/{mask} is advertised as {prefix}")
            metric = settings.integer("metric", 1, _MAX_METRIC) or 1
            if prefix in prefixes:
                entry.warn(f"{prefix} is listed twice; the lower metric is used")
            prefixes[prefix] = min(metric, prefixes.get(prefix, metric))
    return prefixes
