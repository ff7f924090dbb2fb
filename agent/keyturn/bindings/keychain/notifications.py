"""The notifications of keyturn-key-chain."""

from collections.abc import Mapping

from keyturn.bindings.keychain.changes import SendKeyChange
from keyturn.bindings.values import boundary
from keyturn.engine.schema import Schema
from keyturn.operations.events import Events
from keyturn_datapath.keychain.watch import ChainEvent, KeyExpiring, SendKeyMoved


class Notifications:
    """Any thread may call."""

    def __init__(self, schema: Schema, events: Events) -> None:
        self._publish = events.publish
        self._send_key_changed = schema / "keyturn-key-chain:send-key-changed"
        self._key_expiring = schema / "keyturn-key-chain:key-expiring"
        self._no_valid_key = schema / "keyturn-key-chain:no-valid-key"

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

    def signing_changed(
        self, chain: str, change: SendKeyChange, more: Mapping[str, object]
    ) -> None:
        ids = {"old-key-id": change.old_key_id, "new-key-id": change.key_id}
        self._publish(self._send_key_changed, {"key-chain": chain, **ids, **more})
