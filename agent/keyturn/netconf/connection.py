"""SSH connections: who may log in, and how long one may stay without a session."""

from __future__ import annotations

import asyncio
import logging
import socket
from pathlib import Path
from typing import Any, cast

import asyncssh
from asyncssh.constants import MSG_IGNORE, MSG_SERVICE_ACCEPT, MSG_SERVICE_REQUEST
from asyncssh.packet import SSHPacket, String

from keyturn.netconf.channel import Channel, log_nothing
from keyturn.netconf.limits import MIB
from keyturn.netconf.session import NetconfSession, Service, Stream
from keyturn.operations.access import Authenticator
from keyturn.operations.allowance import first_to_go

log = logging.getLogger("keyturn.netconf")

_CHANNELS = 32
_LOGIN_SERVICE = String("ssh-userauth")
_UNSENT_BYTES = 16 * MIB
"""Sessions wait for a slow reader, so only unread answers of SSH itself can add up to this."""
_DEAD_PEER = {"TCP_KEEPIDLE": 30, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 3, "TCP_USER_TIMEOUT": 60_000}
"""TCP finds a vanished host. SSH's own keepalives would drop clients that read only on demand."""


def ssh_options(host_key: Path) -> asyncssh.SSHServerConnectionOptions:
    # Its lower levels repeat what clients send: commands, variables, a password typed as a name.
    logging.getLogger("asyncssh").setLevel(logging.WARNING)
    return asyncssh.SSHServerConnectionOptions(
        config=None,
        server_factory=_Login,
        server_version="keyturn",
        server_host_keys=asyncssh.load_keypairs([asyncssh.read_private_key(host_key)]),
        kex_algs="*25519-sha*,ecdh-sha2-nistp*,diffie-hellman-group14-sha256",
        # Clients that prefer ChaCha20 would get it, and asyncssh is far slower at it than at AES.
        encryption_algs="aes*-gcm@openssh.com,aes*-ctr",
        mac_algs="hmac-sha2-*-etm@openssh.com,hmac-sha2-256,hmac-sha2-512",
        compression_algs=None,
        gss_host=None,
        x509_trusted_certs=None,
        login_timeout=0,
        agent_forwarding=False,
        # scrapli insists on a terminal. With no line editor, having one changes nothing.
        line_editor=False,
        encoding=None,
        max_pktsize=128 * 1024,
    )


class Connections:
    """Makes the server's connections, and keeps those without a session few and brief."""

    def __init__(self, service: Service, authenticator: Authenticator, host_key: Path) -> None:
        self.service = service
        self.authenticator = authenticator
        self.open: set[Connection] = set()
        self._options = ssh_options(host_key)
        self._waiting: dict[Connection, asyncio.TimerHandle] = {}
        service.operations.sessions.on_revoked.append(self._revoke)

    def _revoke(self, user: str) -> None:
        for connection in self.open:
            connection.is_revoked |= connection.get_extra_info("username") == user

    def make(self) -> Connection:
        return Connection(self, self._options)

    def start_waiting(self, connection: Connection) -> None:
        if connection in self._waiting or connection not in self.open:
            return
        limits = self.service.limits
        if len(self._waiting) >= limits.waiting_connections:
            self._turn_away(
                first_to_go(self._waiting), "Too many connections are waiting to log in."
            )
        late = f"No NETCONF session was started within {limits.login_seconds:g} s."
        self._waiting[connection] = asyncio.get_running_loop().call_later(
            limits.login_seconds, self._turn_away, connection, late
        )

    def stop_waiting(self, connection: Connection) -> None:
        if timer := self._waiting.pop(connection, None):
            timer.cancel()

    def _turn_away(self, connection: Connection, reason: str) -> None:
        log.debug("disconnecting %s: %s", connection.host, reason)
        self.stop_waiting(connection)
        connection.disconnect(asyncssh.DISC_BY_APPLICATION, reason)


class Connection(asyncssh.SSHServerConnection):
    """Adds the flow control that asyncssh leaves out: it would buffer a client's whole window."""

    log_received_packet = log_nothing

    def __init__(self, pool: Connections, options: asyncssh.SSHServerConnectionOptions) -> None:
        super().__init__(asyncio.get_running_loop(), options)
        self.pool = pool
        self.host = ""
        self.had_session = False
        self.is_revoked = False
        """Whether its login may no longer be good, so that it must start no more sessions."""
        self.writable = asyncio.Event()
        self.writable.set()
        self._netconf_channels: set[Channel] = set()
        self._may_log_in = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._tcp = cast(asyncio.Transport, transport)
        self.host = (transport.get_extra_info("peername") or ("",))[0].removeprefix("::ffff:")
        super().connection_made(transport)
        for name, value in _DEAD_PEER.items():
            if option := getattr(socket, name, None):
                transport.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, option, value)
        self.pool.open.add(self)
        self.pool.start_waiting(self)

    def connection_lost(self, exc: Exception | None = None) -> None:
        self.pool.open.discard(self)
        self.pool.stop_waiting(self)
        super().connection_lost(exc)

    def data_received(self, data: bytes, datatype: asyncssh.DataType = None) -> None:
        if not self.writable.is_set() and self._tcp.get_write_buffer_size() > _UNSENT_BYTES:
            self.abort()
        else:
            super().data_received(data, datatype)

    def pause_writing(self) -> None:
        self.writable.clear()

    def resume_writing(self) -> None:
        self.writable.set()

    def send_packet(self, pkttype: int, *args: bytes, handler: Any = None) -> None:
        # asyncssh puts an empty packet before each real one, for CBC ciphers. None is offered.
        if pkttype != MSG_IGNORE:
            super().send_packet(pkttype, *args, handler=handler)

    def process_packet(self, pkttype: int, pktid: int, packet: SSHPacket) -> Any:
        if pkttype == MSG_IGNORE:  # asyncssh's client sends one before each real packet.
            return True
        # paramiko, and so ncclient, asks for this service before each key or password that it
        # tries. OpenSSH agrees each time, but asyncssh would hang up at the second.
        if pkttype == MSG_SERVICE_REQUEST:
            if self._may_log_in and packet.get_remaining_payload() == _LOGIN_SERVICE:
                self.send_packet(MSG_SERVICE_ACCEPT, _LOGIN_SERVICE)
                return True
            self._may_log_in = True
        return super().process_packet(pkttype, pktid, packet)

    async def reload_config(self) -> None:
        """There is no sshd_config to read again for each user."""

    def has_room(self) -> bool:
        service = self.pool.service
        return not self.is_revoked and len(service.sessions) < service.limits.sessions

    def open_channel(self) -> Channel:
        if self.is_revoked:
            reason = "This user's credentials have changed. Connect again."
        elif not self.has_room():
            reason = f"All {self.pool.service.limits.sessions} NETCONF sessions are in use."
        elif len(self._netconf_channels) >= _CHANNELS:
            reason = f"One connection may have {_CHANNELS} channels."
        else:
            self._netconf_channels.add(channel := Channel(self))
            return channel
        raise asyncssh.ChannelOpenError(asyncssh.OPEN_RESOURCE_SHORTAGE, reason)

    def start_session(self, stream: Stream) -> NetconfSession:
        self.had_session = True
        self.pool.stop_waiting(self)
        user = self.get_extra_info("username")
        return NetconfSession(self.pool.service, stream, user, self.host or None)

    def channel_ended(self, channel: Channel) -> None:
        self._netconf_channels.discard(channel)
        if not any(other.session for other in self._netconf_channels):
            self.pool.start_waiting(self)


class _Login(asyncssh.SSHServer):
    """The base class refuses all forwarding, and offers the password as keyboard-interactive."""

    def connection_made(self, conn: asyncssh.SSHServerConnection) -> None:
        self._connection = cast(Connection, conn)
        self._pool = self._connection.pool
        self._attempts = 0

    def password_auth_supported(self) -> bool:
        return True

    async def validate_password(self, username: str, password: str) -> bool:
        self._attempts += 1
        if self._attempts > self._pool.service.limits.password_attempts:
            raise asyncssh.PermissionDenied("Too many wrong passwords.")
        host = self._connection.host
        return await self._pool.authenticator.check_password(username, password, host)

    def public_key_auth_supported(self) -> bool:
        return True

    def validate_public_key(self, username: str, key: asyncssh.SSHKey) -> bool:
        return self._pool.authenticator.check_public_key(username, key.public_data)

    def session_requested(self) -> Channel:
        return self._connection.open_channel()
