"""create-subscription and the list of streams (RFC 5277)."""

from typing import Any

from keyturn.engine.view import Cursor
from keyturn.netconf.caller import Caller, Decode, Work
from keyturn.netconf.parameters import Parameters
from keyturn.operations.events import timestamp
from keyturn.operations.operations import Operations
from keyturn.subscriptions.stream import DESCRIPTION, STREAM
from keyturn_common.times import parse_time

_TOP = "nc-notifications:netconf"


def provide_streams(operations: Operations) -> None:
    def state(root: Cursor) -> dict[str, Any]:
        events = operations.events
        stream = {
            "name": STREAM,
            "description": DESCRIPTION,
            "replaySupport": True,
            "replayLogCreationTime": timestamp(events.created),
            "replayLogAgedTime": events.aged and timestamp(events.aged),
        }
        return {_TOP: {"streams": {"stream": [stream]}}}

    operations.state.provide(operations.schema.root, [_TOP], state)


def _time(given: Parameters, name: str) -> float | None:
    if name not in given:
        return None
    given.element(name).text = given.text(name)  # The RFC's dateTime may have space around it.
    return parse_time(given.value(name))


def _create_subscription(caller: Caller, given: Parameters) -> Work:
    stream = given.text("stream") if "stream" in given else STREAM
    chosen, start, stop = given.filter(), _time(given, "startTime"), _time(given, "stopTime")

    async def work() -> None:
        caller.notifier.check_room(dynamic=False)
        feed = caller.subscriptions.subscribe(caller.session, stream, chosen, start, stop)
        caller.notifier.add(feed, dynamic=False)

    return work


OPERATIONS: dict[str, Decode] = {"notifications:create-subscription": _create_subscription}
