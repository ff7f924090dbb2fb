"""The one module for people who extend keyturn. Every other is private, but `keyturn.rollover`."""

from keyturn.bindings.keychain.changes import KeyChange, SendKeyChange
from keyturn.bindings.keychain.consumer import KeyConsumer, PreparedChange
from keyturn.components.component import Component, Configuration, NodeContext
from keyturn.components.settings import StartError
from keyturn.datastore.commit import Commit
from keyturn.engine.errors import Tag, YangError
from keyturn.operations.operations import Call
from keyturn.rollover.drivers.driver import Driver, Modules
from keyturn.rollover.errors import NodeError
from keyturn.rollover.model import Abilities, ChainInfo, Clock, KeyInfo, NodeView
from keyturn.rollover.stores.store import SecretStore, StoredKey
from keyturn_datapath.keychain import (
    Algorithm,
    Key,
    KeyChain,
    KeySelection,
    KeyUsage,
    Lifetime,
    Limits,
    PathStep,
    Peer,
    Secret,
    SecretLengths,
    Use,
    UseState,
    WrittenSelection,
)

__all__ = [
    "Abilities",
    "Algorithm",
    "Call",
    "ChainInfo",
    "Clock",
    "Commit",
    "Component",
    "Configuration",
    "Driver",
    "Key",
    "KeyChain",
    "KeyChange",
    "KeyConsumer",
    "KeyInfo",
    "KeySelection",
    "KeyUsage",
    "Lifetime",
    "Limits",
    "Modules",
    "NodeContext",
    "NodeError",
    "NodeView",
    "PathStep",
    "Peer",
    "PreparedChange",
    "Secret",
    "SecretLengths",
    "SecretStore",
    "SendKeyChange",
    "StartError",
    "StoredKey",
    "Tag",
    "Use",
    "UseState",
    "WrittenSelection",
    "YangError",
]
