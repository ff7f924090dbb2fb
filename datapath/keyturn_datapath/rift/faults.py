"""Reports of the packets that one link refuses, at a rate that no sender can raise."""

from collections.abc import Callable
from dataclasses import dataclass
from logging import DEBUG
from math import inf
from typing import NamedTuple

from keyturn_datapath.rift import counters
from keyturn_datapath.rift.authentication import Rejected
from keyturn_datapath.rift.clock import Now
from keyturn_datapath.rift.diagnosis import OUTER_FAILURES
from keyturn_datapath.rift.events import AuthenticationFailed, Event
from keyturn_datapath.rift.logs import log, log_drop, log_muted, log_refused

#: Seconds between two reports of one kind of fault.
REPORT_INTERVAL = 5.0
#: Refused packets that get a debug line of their own in each such interval.
DEBUG_LINES = 100

_OBSTACLES = (*OUTER_FAILURES, counters.BAD_TTL, counters.DECODE_ERRORS)


class Fault(NamedTuple):
    #: A verdict, which becomes a sentence only if somebody asks, or the sentence itself.
    cause: Rejected | str
    source: str
    when: Now


@dataclass(slots=True)
class _Backlog:
    """Faults of one kind that wait to be reported: how many, and the latest."""

    latest: tuple[Rejected | str, str, Now]
    count: int = 0
    quiet_until: float = -inf


class Faults:
    def __init__(
        self,
        node: int,
        interface: str,
        explain: Callable[[Rejected | str, Now], str],
        emit: Callable[[Event], None],
    ) -> None:
        self._node, self._interface = node, interface
        self._explain, self._emit = explain, emit
        self._backlogs: dict[str, _Backlog] = {}
        self._lines_left, self._more_lines_at = 0, -inf

    def note(self, counter: str, cause: Rejected | str, data: bytes, source: str, now: Now) -> None:
        backlog = self._backlogs.get(counter)
        if backlog is None:
            backlog = self._backlogs[counter] = _Backlog((cause, source, now))
        backlog.latest = (cause, source, now)
        backlog.count += 1
        clock = now.monotonic
        if clock >= self._more_lines_at:
            self._lines_left = DEBUG_LINES if log.isEnabledFor(DEBUG) else 0
            self._more_lines_at = clock + REPORT_INTERVAL
        if self._lines_left:
            self._lines_left -= 1
            sentence = self._explain(cause, now)
            log_refused(self._node, self._interface, source, data, counter, sentence)
            if not self._lines_left:
                log_muted(self._node, self._interface, self._more_lines_at - clock)
        if clock >= backlog.quiet_until:
            self.report(now)

    def report(self, now: Now) -> None:
        """Report each kind of fault that has a backlog, unless it just was."""
        for counter, backlog in self._backlogs.items():
            if not backlog.count or now.monotonic < backlog.quiet_until:
                continue
            (cause, source, _), left_out = backlog.latest, backlog.count - 1
            backlog.count, backlog.quiet_until = 0, now.monotonic + REPORT_INTERVAL
            sentence = self._explain(cause, now)
            if isinstance(cause, Rejected):
                where = (now.wall, self._interface, source)
                self._emit(
                    AuthenticationFailed(*where, str(counter), cause.key_id, sentence, left_out)
                )
            else:
                log_drop(self._node, self._interface, source, counter, left_out, sentence)

    def latest_obstacle(self) -> Fault | None:
        """The latest fault of a kind that can keep a link down."""
        found = [Fault(*self._backlogs[k].latest) for k in _OBSTACLES if k in self._backlogs]
        return max(found, key=lambda fault: fault.when, default=None)
