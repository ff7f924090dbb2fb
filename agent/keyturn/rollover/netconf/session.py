"""A transport for ncclient.

Its own looks for requests to send only ten times a second, takes quadratic time over a long
reply, and logs messages whole, secrets included.
"""

from threading import Timer
from typing import Any

import paramiko
from ncclient.capabilities import Capabilities
from ncclient.transport import Session, SessionError
from ncclient.transport.session import NetconfBase
from ncclient.xml_ import parse_root

from keyturn.netconf.framing import Decoder, Skipped, frame

LARGEST_REPLY = 256 << 20
_BASE_1_1 = "urn:ietf:params:netconf:base:1.1"


class DirectSession(Session):  # type: ignore[misc]
    """Sends from the caller's thread, and reads in its own."""

    def __init__(self, client: paramiko.SSHClient, device_handler: Any) -> None:
        super().__init__(Capabilities(device_handler.get_capabilities()))
        self._client, self._device_handler = client, device_handler

    def connect(self, timeout: float) -> None:
        transport = self._client.get_transport()
        assert transport is not None
        self._channel = transport.open_session(timeout=timeout)
        watchdog = Timer(timeout, self.close)  # paramiko would wait for this answer for ever.
        watchdog.daemon = True
        watchdog.start()
        try:
            self._channel.invoke_subsystem("netconf")
        finally:
            watchdog.cancel()
        self._connected = True
        self._post_connect(timeout)

    def send(self, message: str) -> None:
        if not self._connected:
            raise SessionError("the connection was closed")
        for piece in frame(message.encode(), chunked=self._base == NetconfBase.BASE_11):
            self._channel.sendall(piece)

    def run(self) -> None:
        decoder = Decoder(LARGEST_REPLY)
        try:
            while data := self._channel.recv(1 << 16):
                decoder.feed(data)
                while (message := decoder.take()) is not None:
                    if isinstance(message, Skipped):
                        raise SessionError(f"a reply is longer than {LARGEST_REPLY >> 20} MiB")
                    self._deliver(message.decode().strip())
                    decoder.chunked = _BASE_1_1 in (self._server_capabilities or ())
            raise SessionError("the connection was closed")
        except Exception as error:
            self._connected = False
            garbled = SessionError("the server does not speak NETCONF properly")
            self._dispatch_error(error if isinstance(error, SessionError) else garbled)

    def _deliver(self, text: str) -> None:
        root = parse_root(text)
        for listener in list(self._listeners):
            listener.callback(root, text)

    def close(self) -> None:
        self._connected = False
        self._client.close()
