"""The queue of a subscriber that has stalled."""

from keyturn.operations.events import Event
from keyturn.subscriptions.outbox import MOST_BYTES, Outbox
from tests.support.depot import depot_schema


def test_it_is_bounded_in_bytes_long_before_its_count():
    complaints = []
    outbox, size = Outbox(4096, 4096, complaints.append), MOST_BYTES // 8
    for sent in range(20):
        outbox.send(Event(depot_schema() / "depot:arrived", {"bay": "x" * size}))
        assert bool(complaints) == (sent > 8)
    assert complaints[0] == "16 MiB of notifications were left unread"
