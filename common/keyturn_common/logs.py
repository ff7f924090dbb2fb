"""The two kinds of log line that have a fixed form: events and faults."""

import json
import logging
import traceback
from collections.abc import Mapping


class Quoted(str):
    """A field that is free text, and so is written as a JSON string."""


def event_record(event: str, fields: Mapping[str, object]) -> tuple[str, dict[str, object]]:
    """Return the message `event name=value ...`, and the same as attributes of a record."""
    words, texts = [event], {}
    for name, value in fields.items():
        name = name.replace("_", "-")
        text = texts[name] = "none" if value is None else str(value)
        is_free = isinstance(value, Quoted)
        words.append(f"{name}={json.dumps(text, ensure_ascii=False) if is_free else text}")
    return " ".join(words), {"event": event, "fields": texts}


def log_event(log: logging.Logger, level: int, event: str, fields: Mapping[str, object]) -> None:
    if log.isEnabledFor(level):
        message, attributes = event_record(event, fields)
        log.log(level, "%s", message, extra=attributes)


def log_fault(log: logging.Logger, what: str, error: BaseException) -> None:
    """Log where a bug showed, but not the exception's text, which may quote a secret."""
    frames = "".join(traceback.format_tb(error.__traceback__))
    log.error("%s failed with %s\n%s", what, type(error).__name__, frames)
