"""Clients that add little time of their own. ncclient polls, and would hide the server's."""

import asyncio
import base64
import ssl
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import asyncssh
from lxml import etree

NETCONF = "urn:ietf:params:xml:ns:netconf:base:1.0"
_END_OF_HELLO = b"]]>]]>"
_END_OF_CHUNKS = b"\n##\n"
_HELLO = (
    f'<hello xmlns="{NETCONF}"><capabilities><capability>urn:ietf:params:netconf:base:1.1'
    "</capability></capabilities></hello>"
).encode() + _END_OF_HELLO


class WrongAnswer(Exception):
    """A server refused a request, or returned something other than what it was given."""


@dataclass(frozen=True)
class Address:
    host: str
    port: int
    user: str
    password: str | None = field(default=None, repr=False)
    key: Path | None = None


class _Inbox(asyncssh.SSHClientSession[bytes]):
    def __init__(self) -> None:
        self._data = bytearray()
        self._mark = _END_OF_HELLO
        self._arrived = asyncio.Event()
        self._lost = False

    def data_received(self, data: bytes, datatype: asyncssh.DataType) -> None:
        self._data += data
        if self._data[-16:].rstrip().endswith(self._mark.rstrip()):
            self._arrived.set()

    def connection_lost(self, exc: Exception | None) -> None:
        self._lost = True
        self._arrived.set()

    async def message(self) -> bytearray:
        await self._arrived.wait()
        if self._lost:
            raise WrongAnswer("the server closed the session")
        self._arrived.clear()
        data, self._data, self._mark = self._data, bytearray(), _END_OF_CHUNKS
        return data


def _without_framing(framed: bytearray) -> bytes:
    chunks, position = [], framed.index(b"#")
    while framed[position + 1 : position + 2] != b"#":
        start = framed.index(b"\n", position) + 1
        end = start + int(framed[position + 1 : start])
        chunks.append(framed[start:end])
        position = end + 1
    return b"".join(chunks).strip()


class Netconf:
    """One NETCONF 1.1 session."""

    def __init__(
        self,
        connection: asyncssh.SSHClientConnection,
        channel: asyncssh.SSHClientChannel[bytes],
        inbox: _Inbox,
    ) -> None:
        self._connection, self._channel, self._inbox = connection, channel, inbox

    @classmethod
    async def open(cls, address: Address) -> tuple[Self, float]:
        """Return a session, and the seconds from the TCP connect to the server's hello."""
        options = asyncssh.SSHClientConnectionOptions(
            username=address.user,
            password=address.password,
            client_keys=[address.key] if address.key else None,
            known_hosts=None,
            config=None,
            agent_path=None,
            gss_host=None,
            x509_trusted_certs=None,
            compression_algs=None,
            encryption_algs="aes128-gcm@openssh.com,aes128-ctr",
        )
        began = time.perf_counter()
        connection = await asyncssh.connect(
            address.host, address.port, config=None, options=options
        )
        inbox = _Inbox()
        channel, _ = await connection.create_session(
            lambda: inbox, subsystem="netconf", encoding=None
        )
        channel.write(_HELLO)
        await inbox.message()
        seconds = time.perf_counter() - began
        await asyncio.sleep(0.05)  # netconfd can lose a request that arrives with the hello.
        return cls(connection, channel, inbox), seconds

    async def rpc(self, operation: str) -> tuple[bytes, float]:
        """Return the reply, and the seconds from the first byte sent to the last received."""
        request = f'<rpc xmlns="{NETCONF}" message-id="1">{operation}</rpc>'.encode()
        framed = b"\n#%d\n%b%b" % (len(request), request, _END_OF_CHUNKS)
        began = time.perf_counter()
        self._channel.write(framed)
        reply = await self._inbox.message()
        seconds = time.perf_counter() - began
        return _without_framing(reply), seconds

    async def commit(self, config: str) -> float:
        """Merge into the candidate and commit. Return the seconds that both took."""
        edit = f"<edit-config><target><candidate/></target><config>{config}</config></edit-config>"
        total = 0.0
        for operation in (edit, "<commit/>"):
            reply, seconds = await self.rpc(operation)
            if etree.fromstring(reply).find(f"{{{NETCONF}}}ok") is None:
                raise WrongAnswer(reply[:1000].decode(errors="replace"))
            total += seconds
        return total

    async def close(self) -> None:
        self._connection.close()
        await self._connection.wait_closed()


class Https:
    """One HTTP/1.1 connection that stays open."""

    def __init__(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, address: Address
    ) -> None:
        self._reader, self._writer = reader, writer
        login = base64.b64encode(f"{address.user}:{address.password}".encode()).decode()
        self._headers = (
            f"Host: {address.host}\r\nAuthorization: Basic {login}\r\n"
            "Accept: application/yang-data+json\r\n"
        )

    @classmethod
    async def open(cls, address: Address, certificate: Path) -> Self:
        context = ssl.create_default_context(cafile=certificate)
        streams = asyncio.open_connection(address.host, address.port, ssl=context, limit=1 << 22)
        return cls(*await streams, address)

    async def get(self, path: str) -> tuple[bytes, float]:
        """Return the body, and the seconds that it took."""
        began = time.perf_counter()
        self._writer.write(f"GET {path} HTTP/1.1\r\n{self._headers}\r\n".encode())
        head = await self._reader.readuntil(b"\r\n\r\n")
        length = head.lower().partition(b"content-length:")[2].partition(b"\r")[0]
        body = await self._reader.readexactly(int(length))
        seconds = time.perf_counter() - began
        if not head.startswith(b"HTTP/1.1 200"):
            raise WrongAnswer(f"GET {path}: {head[:12].decode()} {body[:500]!r}")
        return body, seconds

    def close(self) -> None:
        self._writer.close()
