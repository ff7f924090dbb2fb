"""Something that signs with key chains."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

from keyturn.bindings.keychain.changes import KeyChange, SendKeyChange
from keyturn.bindings.keychain.guards import Guards
from keyturn.components.component import Component, Configuration, NodeContext
from keyturn.datastore.commit import Prepared
from keyturn_datapath.keychain import KeyUsage, Use, UseState


@dataclass(frozen=True)
class PreparedChange:
    """Exactly one of the two is called."""

    apply: Callable[[], None]
    abort: Callable[[], None] = lambda: None


class KeyPublisher(Component, ABC):
    """What a consumer may ask of the key chains."""

    @abstractmethod
    def subscribe(self, consumer: "KeyConsumer") -> None: ...

    @abstractmethod
    def last_sent(self) -> Mapping[str, int]:
        """Return the key that each chain sent last, before this start too."""

    @abstractmethod
    def review(self, consumer: "KeyConsumer") -> None:
        """Soon ask again for the uses of a consumer whose limits changed. Any thread may call."""

    @abstractmethod
    def announce(self, consumer: "KeyConsumer", change: SendKeyChange) -> None:
        """Record and publish a change of key. It does not block, and any thread may call."""


class KeyConsumer(Component, ABC):
    """Write `uses`, `apply_keys` and `report`. The rest has defaults that suit most.

    The methods for a commit are called one at a time, off the event loop. `report` and
    `key_usage` may be called on any thread, and must not wait.
    """

    name: ClassVar[str]
    """The `consumer` of its entries in the list `use`."""
    configured_by: ClassVar[Collection[str]]
    """The top-level nodes, each as `module:name`, from which `uses` reads."""
    announces_send_keys: ClassVar[bool] = False
    """True if it calls `keys.announce` itself. If not, it is taken to follow `Use.select`."""

    def __init__(self, node: NodeContext) -> None:
        super().__init__(node)
        self.keys: KeyPublisher = node.find(KeyPublisher)  # type: ignore[type-abstract]
        self.keys.subscribe(self)

    @abstractmethod
    def uses(self, config: Configuration) -> Iterable[Use]:
        """Say what a configuration would have it sign. This must have no effects."""

    def check_keys(self, change: KeyChange) -> None:
        """Refuse a change by raising YangError, with no effects."""
        guards = Guards(self.name, change)
        guards.check_limits()
        if change.is_request:
            guards.check_peers(self.report)

    def prepare_keys(self, change: KeyChange) -> Prepared | None:
        """Do all of a change that can fail, or refuse it by raising YangError."""
        self.check_keys(change)
        return PreparedChange(partial(self.apply_keys, change))

    def apply_keys(self, change: KeyChange) -> None:
        """Put a stored change in force. If this fails, the node stops."""

    @abstractmethod
    def report(self, use: Use) -> UseState:
        """Say what a use sends and accepts now, and what its peers send."""

    def report_size(self, use: Use) -> int:
        """Return about how many entries `report` will go through. A long one gets a thread."""
        return 1

    def report_version(self) -> object:
        """Return a value that changes whenever a report does, so that replies can be reused."""
        return object()

    def key_usage(self, chain: str) -> Mapping[int, KeyUsage]:
        """Count the packets of those keys of a chain that have had any."""
        return {}

    def describe_senders(self, chain: str, changes: list[SendKeyChange]) -> Mapping[str, object]:
        """Return members that its own module adds to the notification `send-key-changed`."""
        return {}

    def forget_last_sent(self, chain: str) -> None:
        """The key was deleted, so a later key with its id has never been sent."""
