"""The notifications of keyturn-rift."""

from keyturn.bindings.values import address
from keyturn.engine.schema import Schema
from keyturn.operations.events import Events
from keyturn_datapath.rift.events import AdjacencyChanged, AuthenticationFailed


class RiftNotifications:
    """Any thread may call."""

    def __init__(self, schema: Schema, events: Events) -> None:
        self._publish = events.publish
        self._adjacency_changed = schema / "keyturn-rift:adjacency-changed"
        self._authentication_failure = schema / "keyturn-rift:authentication-failure"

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
