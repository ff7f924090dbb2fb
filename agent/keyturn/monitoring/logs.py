"""The process's log, as lines of text or of JSON. A record is always one line."""

import json
import logging
import os
import re
import sys
import threading
from contextlib import suppress
from datetime import UTC, datetime
from queue import SimpleQueue

from keyturn_common.logs import event_record

_QUEUED_LINES = 10_000
_CLOSING_PATIENCE = 2.0
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")
# At debug level these libraries print packets and requests, which hold passwords and secrets.
_LIBRARIES = ("asyncio", "asyncssh", "paramiko", "pyroute2", "uvicorn")


def configure_logging(level: str, json_lines: bool = False) -> None:
    """Log to standard error from `level` up, such as "info"."""
    handler = BackgroundHandler(sys.stderr.fileno())
    handler.setFormatter(JsonFormatter() if json_lines else TextFormatter())
    logging.basicConfig(level=level.upper(), handlers=[handler], force=True)
    for name in _LIBRARIES:
        logging.getLogger(name).setLevel(max(logging.WARNING, logging.getLogger().level))


class BackgroundHandler(logging.Handler):
    """Writes on a thread of its own, so that a reader who stalls cannot stop the router.

    Lines that do not fit the queue are dropped, and a later line says how many.
    """

    def __init__(self, descriptor: int, capacity: int = _QUEUED_LINES) -> None:
        super().__init__()
        self._descriptor, self._capacity = descriptor, capacity
        self._lines: SimpleQueue[str | None] = SimpleQueue()
        self._dropped = 0
        self._thread = threading.Thread(target=self._write, name="log", daemon=True)
        self._thread.start()

    def emit(self, record: logging.LogRecord) -> None:
        if self._lines.qsize() >= self._capacity:
            self._dropped += 1
            return
        self._report_drops()
        try:
            self._lines.put(self.format(record))
        except Exception:
            self.handleError(record)

    def close(self) -> None:
        """Write what is queued, but do not wait long for a reader who has stalled."""
        self._report_drops()
        self._lines.put(None)
        self._thread.join(_CLOSING_PATIENCE)
        super().close()

    def _report_drops(self) -> None:
        if self._dropped:
            text, attributes = event_record("log-lines-dropped", {"count": self._dropped})
            record = logging.LogRecord("keyturn.log", logging.WARNING, "", 0, text, None, None)
            vars(record).update(attributes)
            self._dropped = 0
            self._lines.put(self.format(record))

    def _write(self) -> None:
        while (line := self._lines.get()) is not None:
            rest = (line + "\n").encode(errors="backslashreplace")
            with suppress(OSError):  # A full disk or a closed pipe: there is nowhere to say so.
                while rest:
                    rest = rest[os.write(self._descriptor, rest) :]


def _time(record: logging.LogRecord) -> str:
    return f"{datetime.fromtimestamp(record.created, UTC):%Y-%m-%dT%H:%M:%S.%f}Z"


class TextFormatter(logging.Formatter):
    """Time, level, logger and message. No name in a message can forge a line or move a cursor."""

    def format(self, record: logging.LogRecord) -> str:
        message = record.getMessage()
        if record.exc_info:
            message += "\n" + self.formatException(record.exc_info)
        message = _UNPRINTABLE.sub(lambda match: f"\\u{ord(match[0]):04x}", message)
        return f"{_time(record)} {record.levelname} {record.name} {message}"


class JsonFormatter(logging.Formatter):
    """An object a line. The record of an event also gives `event` and `fields`."""

    def format(self, record: logging.LogRecord) -> str:
        message = record.getMessage()
        entry: dict[str, object] = {
            "time": _time(record),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": message,
        }
        entry |= {name: vars(record)[name] for name in ("event", "fields") if name in vars(record)}
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)
