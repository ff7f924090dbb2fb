"""One NETCONF session: the hellos, then one request after another."""

from __future__ import annotations

import asyncio
import logging
import time
from dataclasses import dataclass, field
from typing import Protocol

from keyturn.engine.errors import Layer, Tag, YangError
from keyturn.netconf.framing import Decoder, FramingError, Skipped, frame
from keyturn.netconf.hello import BadHello, offers_chunks, server_hello
from keyturn.netconf.limits import Limits
from keyturn.netconf.monitoring import Count, Monitor
from keyturn.netconf.notifications import Notifier
from keyturn.netconf.replies import OK, rpc_error, rpc_reply, salvaged_attributes
from keyturn.netconf.requests import Decoders, Request, internal_error
from keyturn.operations.allowance import Allowance, Claim
from keyturn.operations.operations import Operations
from keyturn.subscriptions.service import Subscriptions

log = logging.getLogger("keyturn.netconf")


class Stream(Protocol):
    """The transport under a session."""

    async def read(self) -> bytes:
        """Return what has arrived, or nothing once the client has sent all it will."""

    async def write(self, data: bytes, seconds: float) -> None:
        """Send, once the client has taken enough of what went before. Raises TimeoutError."""

    def close(self, complaint: str | None) -> None:
        """Hang up, and tell a person at the other end why, if it is for a fault."""


@dataclass(frozen=True)
class Service:
    """What all sessions of a server share."""

    operations: Operations
    subscriptions: Subscriptions
    limits: Limits
    capabilities: tuple[str, ...]
    monitor: Monitor
    decoders: Decoders
    allowance: Allowance
    sessions: set[NetconfSession] = field(default_factory=set)


class _Ended(Exception):
    """`reason` is one of RFC 6470's termination reasons."""

    def __init__(self, reason: str, complaint: str | None = None) -> None:
        self.reason = reason
        self.complaint = complaint


class NetconfSession:
    """Starts when it is made, and runs until `task` is done."""

    def __init__(self, service: Service, stream: Stream, user: str, host: str | None) -> None:
        self.operations = service.operations
        self.session = self.operations.sessions.open(user, "netconf", host, self._kill)
        self.subscriptions = service.subscriptions
        self.notifier = Notifier(self, self.operations.schema, service.limits.queued_notifications)
        self._service = service
        self._limits = service.limits
        self._stream = stream
        self._decoder = Decoder(self._limits.hello_bytes)
        self._greeted = False
        self._ending: _Ended | None = None
        self._sending = asyncio.Lock()
        service.monitor.add(self.session)
        service.sessions.add(self)
        self._serving = asyncio.create_task(self._serve())
        self.task = asyncio.create_task(self._finish())
        log.info("%s opened by %r from %s", self.session, user, host)

    def hang_up(self, reason: str, complaint: str | None = None) -> None:
        """End the session from outside, abandoning the request in progress."""
        self._ending = self._ending or _Ended(reason, complaint)
        self._serving.cancel()

    def _kill(self) -> None:
        self.hang_up("killed", "the session was killed")

    async def close(self) -> None:
        self._ending = _Ended("closed")
        await self.operations.sessions.end(self.session, "closed")

    def _count(self, what: Count) -> None:
        self._service.monitor.count(self.session, what)

    async def _finish(self) -> None:
        await asyncio.wait([self._serving])
        ending = self._ending or _Ended("other")
        if ending.reason == "bad-hello":
            self._count(Count.IN_BAD_HELLOS)
        elif ending.reason not in ("closed", "killed"):
            self._count(Count.DROPPED_SESSIONS)
        log.info("%s ended: %s", self.session, ending.complaint or ending.reason)
        self.notifier.close()
        self._stream.close(ending.complaint)
        abandoned, self._decoder = self._decoder.held, Decoder(0)
        try:
            await self.operations.sessions.end(self.session, ending.reason)
        finally:
            self._service.sessions.discard(self)
            self.operations.heap_trimmer.after(abandoned)

    async def _serve(self) -> None:
        try:
            await self._greet()
            while self._ending is None:
                self.operations.heap_trimmer.after(await self._answer_one())
                await asyncio.sleep(0)  # Requests sent without waiting take turns with others.
        except _Ended as ended:
            self._ending = self._ending or _Ended(ended.reason, ended.complaint)
        except FramingError as error:
            self._count(Count.IN_BAD_RPCS)
            self._ending = _Ended("other", str(error))
        except Exception as error:
            internal_error(error)

    async def _greet(self) -> None:
        await self._send(server_hello(self._service.capabilities, self.session.id))
        with self._claim() as claim:
            hello = await self._receive(claim)
        try:
            if isinstance(hello, Request):
                raise BadHello(f"a hello may have {self._limits.hello_bytes:,} bytes")
            self._decoder.chunked = offers_chunks(hello)
        except BadHello as error:
            raise _Ended("bad-hello", str(error)) from None
        self._decoder.limit, self._greeted = self._limits.message_bytes, True

    def _claim(self) -> Claim:
        claim = Claim(self._service.allowance, self._crowd_out)
        claim.waiting_since = time.monotonic()
        return claim

    def _crowd_out(self) -> None:
        self.hang_up("timeout", "a large message took too long while others needed the room")

    async def _answer_one(self) -> int:
        """Return the size of the request or of the reply, whichever is larger."""
        request, size = await self._next_request()
        attributes = request.attributes
        reply = rpc_reply(attributes, await self._carry_out(request))
        del request
        with self._claim() as claim:
            if not claim.grow_to(len(reply)):
                reply = rpc_reply(attributes, self._refusal(_no_room()))
            await self.notifier.before_reply()
            await self._send(reply)
        self.notifier.after_reply()
        return max(size, len(reply))

    async def _next_request(self) -> tuple[Request, int]:
        with self._claim() as claim:
            message = await self._receive(claim)
            if isinstance(message, Request):
                return message, self._limits.message_bytes
            claim.waiting_since = None
            return await self._service.decoders.decode(self, message), len(message)

    async def _carry_out(self, request: Request) -> bytes:
        outcome = request.outcome
        malformed = isinstance(outcome, YangError) and outcome.layer is Layer.RPC
        self._count(Count.IN_BAD_RPCS if malformed else Count.IN_RPCS)
        if isinstance(outcome, YangError):
            return self._refusal(outcome)
        try:
            return await outcome() or OK
        except ExceptionGroup as group:
            return self._refusal(*group.exceptions)
        except Exception as error:
            return self._refusal(error)

    def _refusal(self, *errors: Exception) -> bytes:
        self._count(Count.OUT_RPC_ERRORS)
        known = (e.bare() if isinstance(e, YangError) else internal_error(e) for e in errors)
        return b"".join(rpc_error(error, base_1_1=self._decoder.chunked) for error in known)

    async def _receive(self, claim: Claim) -> bytes | Request:
        """Return the next message, or the refusal of one that there is no room for."""
        decoder = self._decoder
        while (message := decoder.take()) is None:
            if not claim.size:  # The time for a message runs from when it becomes large.
                claim.waiting_since = time.monotonic()
            if not claim.grow_to(decoder.held):
                return Request(salvaged_attributes(decoder.skip().head), _no_room())
            decoder.feed(await self._read())
        if isinstance(message, Skipped):
            text = f"A message may have {self._limits.message_bytes:,} bytes. Send it in parts."
            error = YangError(Tag.TOO_BIG, text, layer=Layer.RPC)
            return Request(salvaged_attributes(message.head), error)
        return message

    async def _read(self) -> bytes:
        while True:
            try:
                async with asyncio.timeout(self._patience):
                    data = await self._stream.read()
                break
            except TimeoutError:
                if not (self._is_idle and self._may_idle()):
                    raise self._timed_out() from None
        if not data:
            cut = "the input ended inside a message" if self._decoder.in_message else None
            raise _Ended("dropped", cut)
        return data

    @property
    def _is_idle(self) -> bool:
        return self._greeted and not self._decoder.in_message

    @property
    def _patience(self) -> float:
        return self._limits.idle_seconds if self._is_idle else self._limits.stall_seconds

    def _timed_out(self) -> _Ended:
        awaited = "a request" if self._is_idle else "the rest of a message"
        complaint = f"waited {self._patience:g} s for {awaited if self._greeted else 'a hello'}"
        return _Ended("timeout", complaint)

    def _may_idle(self) -> bool:
        """Whether the session awaits its commit's confirmation, or events while blocking nobody."""
        datastores = self.operations.datastores
        if (pending := datastores.pending) and pending.session is self.session:
            return True
        locks = datastores.locks.held.copy().values()
        return self.notifier.is_subscribed and all(it.session is not self.session for it in locks)

    async def notify(self, notification: bytes) -> None:
        try:
            with self._claim() as claim:
                if not claim.grow_to(len(notification)):
                    raise _Ended("other", "there is no room for a large notification")
                await self._send(notification)
        except _Ended as ended:
            self.hang_up(ended.reason, ended.complaint)
        else:
            self._count(Count.OUT_NOTIFICATIONS)

    async def _send(self, message: bytes) -> None:
        seconds = self._limits.stall_seconds
        async with self._sending:
            try:
                for piece in frame(message, chunked=self._decoder.chunked):
                    await self._stream.write(piece, seconds)
            except TimeoutError:
                raise _Ended("timeout", f"the client read nothing for {seconds:g} s") from None


def _no_room() -> YangError:
    text = "The server is busy with other large messages. Try again shortly."
    return YangError(Tag.RESOURCE_DENIED, text, layer=Layer.RPC)
