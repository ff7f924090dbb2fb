"""Conditional requests (RFC 9110 section 13)."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from email.utils import mktime_tz, parsedate_tz

from keyturn.engine.errors import Tag
from keyturn.restconf.errors import HttpError
from keyturn.restconf.media import Encoding
from keyturn.restconf.messages import Exchange
from keyturn.restconf.stamps import Stamp


def _seconds(date: str) -> int | None:
    """Return the time of a date. One that cannot be read is ignored, as HTTP asks."""
    try:
        parts = parsedate_tz(date)
        return mktime_tz(parts) if parts else None
    except (ValueError, OverflowError):
        return None


def _names(field: str, stamp: Stamp | None, encodings: Iterable[Encoding]) -> bool:
    if stamp is None:
        return False
    tags = {tag.strip().strip('"') for tag in field.split(",")}
    return "*" in tags or any(stamp.etag(encoding).strip('"') in tags for encoding in encodings)


def _failed(message: str) -> HttpError:
    return HttpError(412, message, Tag.OPERATION_FAILED)


@dataclass(frozen=True)
class Conditions:
    """In the methods, a stamp of None stands for a resource that does not exist."""

    match: str
    none_match: str
    modified_since: int | None
    unmodified_since: int | None

    @classmethod
    def of(cls, request: Exchange) -> Conditions | None:
        match, none_match = request.header(b"if-match"), request.header(b"if-none-match")
        since, until = request.header(b"if-modified-since"), request.header(b"if-unmodified-since")
        if not (match or none_match or since or until):
            return None
        return cls(match, none_match.replace('W/"', '"'), _seconds(since), _seconds(until))

    def check_unchanged(self, stamp: Stamp | None) -> None:
        if self.match:
            if not _names(self.match, stamp, Encoding):
                raise _failed("If-Match does not name this resource as it is now. Read it again.")
        elif stamp and self.unmodified_since is not None:  # noqa: SIM102
            if int(stamp.time) > self.unmodified_since:
                raise _failed("The resource changed after If-Unmodified-Since. Read it again.")

    def check_edit(self, stamp: Stamp | None) -> None:
        self.check_unchanged(stamp)
        if self.none_match and _names(self.none_match, stamp, Encoding):
            raise _failed("The resource exists, and If-None-Match rules it out.")

    def client_has(self, stamp: Stamp, encoding: Encoding) -> bool:
        if self.none_match:
            return _names(self.none_match, stamp, [encoding])
        return self.modified_since is not None and int(stamp.time) <= self.modified_since
