"""A session through ncclient, whose device handlers know the vendors' habits.

ncclient speaks over a private socket, and asyncssh carries that to the router. So host keys,
logins and jump hosts are handled as for every other host, and no handler can waive a check.
"""

import asyncio
import logging
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, Self

import asyncssh
from lxml import etree
from ncclient import NCClientError, manager, transport
from ncclient.operations import Dispatch

from keyturn.rollover.netconf.names import NETCONF
from keyturn.rollover.netconf.session import Session, SshSession

_THREAD = "keyturn-vendor"


def _is_another_programs(record: logging.LogRecord) -> bool:
    return not threading.current_thread().name.startswith(_THREAD)


# ncclient logs whole messages. A filter on the parent would not see its children's records.
for _name in [name for name in logging.root.manager.loggerDict if name.startswith("ncclient")]:
    logging.getLogger(_name).addFilter(_is_another_programs)


class VendorSession(Session):
    def __init__(self, first: SshSession, connection: asyncssh.SSHClientConnection, device: str):
        self.host, self.capabilities, self._connection = first.host, first.capabilities, connection
        self._handler = manager.make_device_handler({"name": device})
        self._client = transport.UnixSocketSession(self._handler)
        self._client.name = _THREAD
        self._thread = ThreadPoolExecutor(1, _THREAD)
        self._carrying: asyncio.Future[Any] | None = None
        self._is_open = True

    @classmethod
    async def replacing(cls, first: SshSession, device: str) -> Self:
        """Some routers allow one channel on a connection, so this logs in anew."""
        first.close()
        session = cls(first, await first.dialler.connect(first.host), device)
        try:
            with session.asking("a NETCONF session"):
                async with asyncio.timeout(first.host.timeout):
                    await session._open()
        except BaseException:
            session.close()
            raise
        return session

    async def _open(self) -> None:
        before = time.time()
        to_router, from_router, _ = await self._connection.open_session(
            subsystem="netconf", encoding=None
        )

        def carry(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            self._carrying = asyncio.gather(_copy(reader, to_router), _copy(from_router, writer))

        with tempfile.TemporaryDirectory() as private:
            server = await asyncio.start_unix_server(carry, path := f"{private}/netconf")
            try:
                await self._aside(self._client.connect, path, self.host.timeout)
            finally:
                server.close()
        self.id, self.logged_in = str(self._client.id), (before, time.time())

    async def _aside(self, work: Any, *arguments: object) -> Any:
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, work, *arguments)
        except NCClientError:  # Whose text may quote a message.
            raise ConnectionError from None

    @property
    def connected(self) -> bool:
        return self._is_open and bool(self._client.connected)

    def close(self) -> None:
        self._is_open = False
        self._connection.close()
        self._thread.shutdown(wait=False)
        if self._carrying:
            self._carrying.cancel()

    async def closed(self) -> None:
        await asyncio.sleep(0)
        self._connection.abort()
        await self._connection.wait_closed()

    async def _exchange(self, body: str) -> bytes:
        if not self.connected:
            raise ConnectionError
        reply: bytes = await self._aside(
            self._ask, etree.fromstring(f'<a xmlns="{NETCONF}">{body}</a>')[0]
        )
        return reply

    def _ask(self, operation: etree._Element) -> bytes:
        """Not waiting inside ncclient gets the reply as it came, with all its errors."""
        call = Dispatch(self._client, self._handler, async_mode=True, huge_tree=True)
        call.request(operation)
        while not call.event.wait(0.2):
            if not self.connected:
                raise ConnectionError
        if call.error:
            raise ConnectionError
        return str(call.reply.xml).encode()


async def _copy(reader: Any, writer: Any) -> None:
    with suppress(OSError, asyncssh.Error, asyncio.CancelledError):
        while data := await reader.read(1 << 16):
            writer.write(data)
    writer.close()
