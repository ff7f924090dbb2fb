"""Password checks that slow guessing down and lock nobody out."""

from __future__ import annotations

import asyncio
import logging
import secrets
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from hashlib import blake2s

from keyturn.engine.errors import quote
from keyturn.security import passwords

log = logging.getLogger("keyturn.security")

FIRST_DELAY = 0.25
LONGEST_DELAY = 4.0
FORGIVEN_AFTER = 60.0
MOST_WAITING = 256
MOST_REMEMBERED = 4096

_REPORT_EVERY = 5.0
_NO_HASH = f"$6$rounds={passwords.ROUNDS}$none$"


class _Recent:
    """Counts that lapse, for a bounded number of things."""

    def __init__(self) -> None:
        self._counts: OrderedDict[Hashable, tuple[int, float]] = OrderedDict()

    def count(self, thing: Hashable) -> int:
        count, last = self._counts.get(thing, (0, 0.0))
        return count if time.monotonic() - last < FORGIVEN_AFTER else 0

    def add(self, thing: Hashable) -> int:
        count = self.count(thing) + 1
        self._counts[thing] = count, time.monotonic()
        self._counts.move_to_end(thing)
        if len(self._counts) > MOST_REMEMBERED:
            self._counts.popitem(last=False)
        return count


@dataclass(frozen=True)
class _Attempt:
    host: str
    account: bytes
    """Stands for the host and the name together."""
    password: str = field(repr=False)
    stored: str = field(repr=False)
    verdict: asyncio.Future[bool]


class PasswordChecker:
    """Used on the event loop.

    One hash is computed at a time, on another thread. Turns go alternately to whoever has failed
    least and to whoever has waited longest, so that guesses under ever new names starve nobody.
    A name that does not exist takes the same steps as one that does.
    """

    def __init__(
        self, hash_of: Callable[[str], str | None], all_hashes: Callable[[], Sequence[str]]
    ) -> None:
        self._hash_of = hash_of
        self._all_hashes = all_hashes
        self._pepper = secrets.token_bytes(32)
        self._verified: OrderedDict[bytes, None] = OrderedDict()
        self._failures = _Recent()
        self._waiting: dict[bytes, _Attempt] = {}
        self._worker: asyncio.Task[None] | None = None
        self._unreported = 0
        self._next_report = 0.0

    def _mark(self, *parts: str) -> bytes:
        return blake2s(ascii(parts).encode(), key=self._pepper).digest()

    async def check(self, user: str, password: str, host: str) -> bool:
        stored = self._hash_of(user)
        # The hash is part of the mark, so a changed password is forgotten at once. So is the
        # host: an answer without a hash is quick, and must not let strangers guess quickly.
        mark = self._mark(host, user, password, stored or "")
        if mark in self._verified:
            return True
        began, account = time.monotonic(), self._mark(host, user)
        matches = not passwords.password_fault(password) and await asyncio.shield(
            self._verdict(mark, host, account, password, stored or self._decoy(user))
        )
        if matches and stored and stored == self._hash_of(user):
            self._verified[mark] = None
            if len(self._verified) > MOST_REMEMBERED:
                self._verified.popitem(last=False)
            return True
        self._failures.add(host)
        self._report(user if stored else None, host)
        delay = min(FIRST_DELAY * 2 ** min(self._failures.add(account) - 1, 10), LONGEST_DELAY)
        await asyncio.sleep(began + delay - time.monotonic())
        return False

    def _report(self, user: str | None, host: str) -> None:
        """Log a failure, but not a storm of them, and no unknown name: it may be a password."""
        self._unreported += 1
        if (now := time.monotonic()) >= self._next_report:
            who = "a name without a password" if user is None else quote(user)
            others = f", and {self._unreported - 1} more since the last report"
            log.warning("failed login for %s from %s%s", who, host, others * (self._unreported > 1))
            self._unreported, self._next_report = 0, now + _REPORT_EVERY

    def _decoy(self, user: str) -> str:
        """Return a hash that matches nothing and costs as much as some real user's."""
        real = self._all_hashes()
        if not real:
            return _NO_HASH
        return real[int.from_bytes(self._mark(user)) % len(real)].rpartition("$")[0] + "$"

    def _verdict(
        self, mark: bytes, host: str, account: bytes, password: str, stored: str
    ) -> asyncio.Future[bool]:
        loop = asyncio.get_running_loop()
        attempt = self._waiting.get(mark) or _Attempt(
            host, account, password, stored, loop.create_future()
        )
        self._waiting[mark] = attempt
        if len(self._waiting) > MOST_WAITING:
            self._waiting.pop(max(self._waiting, key=self._suspicion)).verdict.set_result(False)
        if self._worker is None or self._worker.done():
            self._worker = loop.create_task(self._work())
        return attempt.verdict

    def _suspicion(self, mark: bytes) -> tuple[int, int]:
        attempt = self._waiting[mark]
        return self._failures.count(attempt.host), self._failures.count(attempt.account)

    async def _work(self) -> None:
        by_age = True
        while self._waiting:
            by_age = not by_age
            mark = next(iter(self._waiting)) if by_age else min(self._waiting, key=self._suspicion)
            attempt = self._waiting[mark]
            matches = await asyncio.to_thread(
                passwords.verify_password, attempt.password, attempt.stored
            )
            if not attempt.verdict.done():
                del self._waiting[mark]
                attempt.verdict.set_result(matches)
