"""A topology's node as keyturn's configuration, in the JSON of RFC 7951."""

import dataclasses
from collections.abc import Mapping

from keyturn.lab.topology import Interface, LabNode, Selection
from keyturn.lab.transports import Transport
from keyturn_datapath.keychain import Key

_CHAIN = "rift"
_KEYTURN_ALGORITHMS = {"hmac-sha-224", "sha-224", "sha-256", "sha-384", "sha-512"}

_Json = dict[str, object]


def configuration_of(
    node: LabNode, transports: Mapping[Interface, Transport], install_routes: bool = False
) -> _Json:
    """Return the whole configuration, secrets included."""
    keyed = {node.outer, *(i.outer for i in node.interfaces)} != {Selection()}
    rift = _members(
        system_id=str(node.system_id),
        name=node.name,
        configured_level=node.level,
        install_routes=install_routes,
        prefix=[{"prefix": str(p), "metric": metric} for p, metric in node.prefixes.items()],
        # The node names the chain even if only interfaces name keys: one that named the chain
        # itself would inherit nothing.
        outer_authentication=_of_node(node, node.outer) if keyed else None,
        origin_authentication=_of_node(node, node.origin) if node.origin != Selection() else None,
        interface=[_interface(i, transports[i], bool(node.keys)) for i in node.interfaces],
    )
    configuration: _Json = {}
    if node.keys:
        chain = {"name": _CHAIN, "key": [_key(key) for key in node.keys]}
        configuration["ietf-key-chain:key-chains"] = {"key-chain": [chain]}
    if node.interfaces:
        devices = [{"name": i.name, "type": "iana-if-type:ethernetCsmacd"} for i in node.interfaces]
        configuration["ietf-interfaces:interfaces"] = {"interface": devices}
    return configuration | {"keyturn-rift:rift": rift}


def _members(**values: object) -> _Json:
    """Spell the names as YANG does, and leave out what is unset, empty or false."""
    return {
        name.replace("_", "-"): value
        for name, value in values.items()
        if value or type(value) is int
    }


def _key(key: Key) -> _Json:
    assert key.secret is not None
    secret = key.secret.reveal()
    module = "keyturn-key-chain" if key.algorithm.value in _KEYTURN_ALGORITHMS else "ietf-key-chain"
    return _members(
        key_id=str(key.id),
        crypto_algorithm=f"{module}:{key.algorithm.value}",
        # A YANG string cannot hold every character that a YAML string can.
        key_string={"keystring": secret.decode()}
        if secret.decode().isprintable()
        else {"hexadecimal-string": secret.hex(":")},
    )


def _of_node(node: LabNode, selection: Selection) -> _Json | None:
    if not node.keys:
        return None
    active = selection.active or "none"
    return _members(key_chain=_CHAIN, active_key=active, accept_key=list(selection.accept or ()))


def _interface(interface: Interface, transport: Transport, has_keys: bool) -> _Json:
    accept = interface.outer.accept
    outer = _members(active_key=interface.outer.active, accept_key=list(accept or ()))
    if accept == ():
        outer["inherit-accept-keys"] = False
    return _members(
        name=interface.name,
        cost=interface.metric,
        transport=_members(**dataclasses.asdict(transport)),
        outer_authentication=outer if has_keys else None,
    )
