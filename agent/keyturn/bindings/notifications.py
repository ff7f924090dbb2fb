"""keyturn's own notifications."""

from collections.abc import Sequence

from keyturn.bindings.values import address, boundary
from keyturn.engine.schema import Schema
from keyturn.engine.types import EMPTY
from keyturn.operations.events import Events
from keyturn_datapath.keychain.watch import ChainEvent, KeyExpiring, SendKeyMoved
from keyturn_datapath.rift.events import AdjacencyChanged, AuthenticationFailed, SendKeyChanged


class Notifications:
    """Any thread may call."""

    def __init__(self, schema: Schema, events: Events) -> None:
        self._publish = events.publish
        self._send_key_changed = schema / "keyturn-key-chain:send-key-changed"
        self._key_expiring = schema / "keyturn-key-chain:key-expiring"
        self._no_valid_key = schema / "keyturn-key-chain:no-valid-key"
        self._adjacency_changed = schema / "keyturn-rift:adjacency-changed"
        self._authentication_failure = schema / "keyturn-rift:authentication-failure"

    def chain_event(self, chain: str, event: ChainEvent) -> None:
        members: dict[str, object]
        if isinstance(event, SendKeyMoved):
            ids = {"old-key-id": event.old_key_id, "new-key-id": event.new_key_id}
            self._publish(self._send_key_changed, {"key-chain": chain, **ids})
        elif isinstance(event, KeyExpiring):
            members = {
                "key-chain": chain,
                "key-id": event.key_id,
                "expires": boundary(event.expires),
                "next-send-key-id": event.next_key_id,
            }
            self._publish(self._key_expiring, members)
        else:
            members = {"key-chain": chain, "kept-key-id": event.kept_key_id}
            self._publish(self._no_valid_key, members)

    def signing_changed(self, chain: str, senders: Sequence[SendKeyChanged]) -> None:
        """Tell of one change of key, which all the senders made alike."""
        change, interfaces = senders[0], [sender.interface for sender in senders]
        left = None if change.old_key_chain == chain else change.old_key_chain
        members = {
            "key-chain": chain,
            "old-key-id": change.old_key_id,
            "new-key-id": change.new_key_id,
            "keyturn-rift:old-key-chain": left,
            "keyturn-rift:interface": sorted({name for name in interfaces if name is not None}),
            "keyturn-rift:origin": EMPTY if None in interfaces else None,
        }
        self._publish(self._send_key_changed, members)

    def adjacency_changed(self, event: AdjacencyChanged) -> None:
        members = {
            "interface": event.interface,
            "old-state": event.old_state.value,
            "new-state": event.new_state.value,
            "neighbor-system-id": event.neighbor_system_id,
            "reason": event.reason or None,
        }
        self._publish(self._adjacency_changed, members)

    def authentication_failed(self, event: AuthenticationFailed) -> None:
        members = {
            "interface": event.interface,
            "source": address(event.source),
            "key-id": event.key_id,
            "counter": str(event.counter),
            "reason": event.cause,
            "suppressed": event.suppressed,
        }
        self._publish(self._authentication_failure, members)
