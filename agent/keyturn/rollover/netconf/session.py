"""A NETCONF session as a client. No message is ever logged, since it may hold a secret."""

import asyncio
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from urllib.parse import parse_qsl

import asyncssh
from lxml import etree
from lxml.etree import _Element as Element

from keyturn.netconf.framing import Decoder, FramingError, Skipped, frame
from keyturn.rollover.errors import NodeError
from keyturn.rollover.inventory.hosts import Host
from keyturn.rollover.netconf.names import NETCONF
from keyturn.rollover.netconf.ssh import Dialler

LARGEST_REPLY = 256 << 20
_BASE = "urn:ietf:params:netconf:base:"
_HELLO = (
    f'<hello xmlns="{NETCONF}"><capabilities><capability>{_BASE}1.0</capability>'
    f"<capability>{_BASE}1.1</capability></capabilities></hello>"
).encode()
_PARSER = etree.XMLParser(resolve_entities=False, huge_tree=True, remove_comments=True)


class Capabilities:
    """What a server's hello offers."""

    def __init__(self, uris: Iterable[str]) -> None:
        parts = (uri.strip().partition("?") for uri in uris)
        self.by_uri: Mapping[str, Mapping[str, str]] = {
            uri: dict(parse_qsl(query)) for uri, _, query in parts
        }
        own = (uri.partition(":capability:")[2] for uri in self.by_uri)
        self._offered = {each for name in own for each in (name, name.partition(":")[0])}

    def offers(self, name: str) -> bool:
        """Take a capability of the protocol, such as `candidate` or `validate:1.1`."""
        return name in self._offered


_capabilities = lru_cache(64)(Capabilities)  # A fleet has few kinds of hello.


class Session(ABC):
    """Every method raises NodeError, and nothing else that the server can cause."""

    host: Host
    capabilities: Capabilities
    id: str
    logged_in: tuple[float, float]
    """This machine's time before and after the hellos."""

    @property
    @abstractmethod
    def connected(self) -> bool: ...

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    async def closed(self) -> None:
        """Wait until `close` has taken effect."""

    @abstractmethod
    async def _exchange(self, body: str) -> bytes:
        """Send one request, and return its reply. Raises OSError."""

    @contextmanager
    def asking(self, what: str) -> Iterator[None]:
        """Put the failure of a request, or of making sense of its answer, into words."""
        name = self.host.name
        try:
            yield
        except TimeoutError:
            self.close()
            raise NodeError(name, f"no answer to {what} in {self.host.timeout:g} s.") from None
        except (OSError, asyncssh.Error) as error:
            self.close()
            cause = str(error) or "the connection was closed"
            raise NodeError(name, f"lost during {what}: {cause}.") from None
        except (ValueError, LookupError, etree.LxmlError) as error:
            cause = str(error) if type(error) is ValueError else "it is not as the models say"
            raise NodeError(name, f"the answer to {what} cannot be used: {cause}.") from None

    async def call(self, what: str, body: str, patience: float = 0) -> Element:
        """Return the reply to an operation. An error anywhere in it counts, even beside an ok."""
        with self.asking(what):
            async with asyncio.timeout(max(self.host.timeout, patience)):
                text = await self._exchange(body)
            reply = etree.fromstring(text.strip(), _PARSER)
        for error in reply.iter("{*}rpc-error") if b"rpc-error" in text else ():
            is_warning = error.findtext("{*}error-severity", "").strip() == "warning"
            # Junos reports some failures as a warning with no other answer.
            if not is_warning or all(each.tag == error.tag for each in reply):
                tag = error.findtext("{*}error-tag", "").strip() or "operation-failed"
                cause = " ".join(error.findtext("{*}error-message", "").split()).rstrip(".")
                raise NodeError(self.host.name, f"{what} was refused ({tag}): {cause}.", tag)
        return reply

    async def get(self, *filters: str, config: bool = False) -> Element:
        """Return the `data` that subtree filters select, of state or of running."""
        subtree = f'<filter type="subtree">{"".join(filters)}</filter>'
        source = f"<get-config><source><running/></source>{subtree}</get-config>"
        reply = await self.call("a read", source if config else f"<get>{subtree}</get>")
        if (data := reply.find("{*}data")) is None:
            raise NodeError(self.host.name, "the answer to a read cannot be used: it has no data.")
        return data


class _Channel(asyncssh.SSHClientSession[bytes]):
    def __init__(self) -> None:
        self.decoder = Decoder(LARGEST_REPLY)
        self.is_open = True
        self._stirred = asyncio.Event()

    def data_received(self, data: bytes, datatype: asyncssh.DataType) -> None:
        if datatype is None:
            self.decoder.feed(data)
            self._stirred.set()

    def connection_lost(self, exc: Exception | None) -> None:
        self.is_open = False
        self._stirred.set()

    async def message(self) -> bytes:
        try:
            while (message := self.decoder.take()) is None:
                if not self.is_open:
                    raise ConnectionError
                self._stirred.clear()
                await self._stirred.wait()
        except FramingError:
            raise ConnectionError("the server does not speak NETCONF properly") from None
        if isinstance(message, Skipped):
            raise ConnectionError(f"a reply is longer than {LARGEST_REPLY >> 20} MiB")
        return message


class SshSession(Session):
    """On asyncssh, so that a fleet needs no thread for each node."""

    def __init__(
        self, host: Host, connection: asyncssh.SSHClientConnection, dialler: Dialler
    ) -> None:
        self.host, self.connection, self.dialler = host, connection, dialler
        self._input = _Channel()
        self._requests = 0

    async def open(self) -> None:
        before = time.time()
        with self.asking("a NETCONF session"):
            async with asyncio.timeout(self.host.timeout):
                self._output, _ = await self.connection.create_session(
                    lambda: self._input, subsystem="netconf", encoding=None
                )
                self._send(_HELLO)
                hello = etree.fromstring((await self._input.message()).strip(), _PARSER)
        self.logged_in = before, time.time()
        self.id = hello.findtext("{*}session-id", "").strip()
        self.capabilities = _capabilities(tuple(e.text or "" for e in hello.iter("{*}capability")))
        self._input.decoder.chunked = f"{_BASE}1.1" in self.capabilities.by_uri

    @property
    def connected(self) -> bool:
        return self._input.is_open

    def close(self) -> None:
        self._input.is_open = False
        self.connection.close()

    async def closed(self) -> None:
        await asyncio.sleep(0)
        self.connection.abort()
        await self.connection.wait_closed()

    def _send(self, message: bytes) -> None:
        for piece in frame(message, chunked=self._input.decoder.chunked):
            self._output.write(piece)

    async def _exchange(self, body: str) -> bytes:
        if not self.connected:
            raise ConnectionError
        self._requests += 1
        self._send(f'<rpc xmlns="{NETCONF}" message-id="{self._requests}">{body}</rpc>'.encode())
        try:
            return await self._input.message()
        except asyncio.CancelledError:
            self.close()  # The reply would be taken for that of the next request.
            raise
