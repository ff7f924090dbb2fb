"""The UDP sockets of RIFT interfaces."""

import contextlib
import errno
import socket
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv6Address
from socket import AddressFamily

from keyturn_datapath.rift.config import Address, InterfaceConfig
from keyturn_datapath.rift.refusal import InTransport, Refusal, RefusalKind
from keyturn_datapath.runtime.devices import Probe
from keyturn_datapath.runtime.transfer import SO_TIMESTAMPNS

# Linux's numbers for options that the socket module does not name.
_IP_RECVTTL, _IP_MULTICAST_ALL, _IPV6_MULTICAST_ALL, _SO_RCVBUFFORCE = 12, 49, 29, 33
_NETWORK_CONTROL = 0xC0
#: Room for what arrives, forged or not, while the thread waits for its turn.
_RECEIVE_BUFFER = 4 << 20
_ANY: Mapping[int, Address] = {4: IPv4Address(0), 6: IPv6Address(0)}

_WAYS_OUT = {
    errno.EADDRINUSE: "Choose a free port, or stop what is using this one.",
    errno.EACCES: "Choose a port from 1024 up, or give the process CAP_NET_BIND_SERVICE.",
    errno.EADDRNOTAVAIL: "Give lie-rx-address an address that this host has.",
    errno.EMFILE: "Raise the process's limit on open files.",
}


@dataclass(frozen=True, slots=True)
class Endpoint:
    """What a socket is bound to. A commit keeps the sockets whose endpoints it keeps."""

    address: Address
    port: int
    device: str | None
    device_index: int


@dataclass(frozen=True, slots=True)
class Listener:
    """A socket, and the interface that it works for. Flood sockets also do all the sending."""

    socket: socket.socket
    family: AddressFamily
    interface: InterfaceConfig
    for_lies: bool
    #: Multicast must come back to this host, because the neighbor may be on it.
    looped: bool


def _endpoints(interface: InterfaceConfig, index: int) -> Iterator[tuple[Endpoint, bool]]:
    transport, device = interface.transport, interface.device
    floods: dict[Address, None] = {}
    for address in dict.fromkeys(transport.lie_rx_addresses):
        yield Endpoint(address, transport.lie_rx_port, device, index), True
        floods[_ANY[address.version] if address.is_multicast else address] = None
    for address in floods:
        if address.is_unspecified or _ANY[address.version] not in floods:
            yield Endpoint(address, transport.flood_port, device, index), False


def _open(endpoint: Endpoint) -> socket.socket:
    address, index = endpoint.address, endpoint.device_index
    family = socket.AF_INET if address.version == 4 else socket.AF_INET6
    with contextlib.ExitStack() as on_failure:
        sock = on_failure.enter_context(socket.socket(family, socket.SOCK_DGRAM))
        sock.setblocking(False)
        option = sock.setsockopt
        option(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        if endpoint.device is not None:
            option(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, endpoint.device.encode())
        try:
            option(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _RECEIVE_BUFFER)
        except PermissionError:
            option(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER)
        if address.version == 4:
            option(socket.IPPROTO_IP, _IP_RECVTTL, 1)
            option(socket.IPPROTO_IP, socket.IP_TTL, 1)
            option(socket.IPPROTO_IP, socket.IP_TOS, _NETWORK_CONTROL)
            option(socket.IPPROTO_IP, _IP_MULTICAST_ALL, 0)
        else:
            option(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
            option(socket.IPPROTO_IPV6, socket.IPV6_RECVHOPLIMIT, 1)
            option(socket.IPPROTO_IPV6, socket.IPV6_UNICAST_HOPS, 1)
            option(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, _NETWORK_CONTROL)
            with contextlib.suppress(OSError):
                option(socket.IPPROTO_IPV6, _IPV6_MULTICAST_ALL, 0)
        if address.is_multicast:
            # Nodes on one host may share a group. Unicast ports stay exclusive.
            option(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            if address.version == 4:
                request = struct.pack("4s4xi", address.packed, index)
                option(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
            else:
                request = struct.pack("16si", address.packed, index)
                option(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, request)
        sock.bind((str(address).partition("%")[0], endpoint.port))
        on_failure.pop_all()
    return sock


def set_multicast_loop(listener: Listener) -> None:
    if listener.family == socket.AF_INET:
        listener.socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, listener.looped)
    else:
        listener.socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_LOOP, listener.looped)


class SocketPlan:
    """The sockets that a configuration needs: those already open, and new ones."""

    def __init__(
        self, existing: Mapping[Endpoint, Listener], inherited: dict[Endpoint, int] | None = None
    ) -> None:
        """It takes what it needs out of `inherited`, the descriptors of an earlier program."""
        self._inherited = {} if inherited is None else inherited
        self.listeners: dict[Endpoint, Listener] = {}
        self._existing = existing

    def add(self, interface: InterfaceConfig, probe: Probe | None) -> None:
        """Open all of an interface's sockets, or none and raise `Refusal`."""
        transport = interface.transport
        looped = probe is not None and (
            probe.loopback
            or transport.lie_rx_port != transport.lie_tx_port
            or set(transport.lie_rx_addresses) != set(transport.lie_tx_addresses)
        )
        added: list[Endpoint] = []
        for endpoint, for_lies in _endpoints(interface, probe.index if probe else 0):
            try:
                if endpoint in self.listeners:
                    other = self.listeners[endpoint].interface.name
                    raise OSError(errno.EADDRINUSE, f"Interface {other!r} has it too")
                known = self._existing.get(endpoint)
                sock = known.socket if known else self._take(endpoint)
            except OSError as error:
                if _lacks_ipv6(endpoint, error) and len(transport.lie_rx_addresses) > 1:
                    continue
                self._close(added)
                raise _refusal(interface.name, endpoint, for_lies, error) from None
            self.listeners[endpoint] = Listener(sock, sock.family, interface, for_lies, looped)
            added.append(endpoint)

    def _take(self, endpoint: Endpoint) -> socket.socket:
        if endpoint not in self._inherited:
            return _open(endpoint)
        sock = socket.socket(fileno=self._inherited.pop(endpoint))
        sock.setblocking(False)
        sock.set_inheritable(False)
        return sock

    def adopt(self) -> None:
        """Let go of the plan before this one, now that this one is in use."""
        self._existing = {}

    def abandon(self) -> None:
        self._close(list(self.listeners))

    def _close(self, endpoints: list[Endpoint]) -> None:
        for endpoint in endpoints:
            listener = self.listeners.pop(endpoint)
            if endpoint not in self._existing:
                listener.socket.close()


def _lacks_ipv6(endpoint: Endpoint, error: OSError) -> bool:
    """Whether the host or the device has IPv6 turned off, which leaves IPv4 to carry the link."""
    address = endpoint.address
    return (
        address.version == 6
        and (address.is_multicast or address.is_unspecified)
        and error.errno in (errno.EAFNOSUPPORT, errno.ENODEV, errno.EINVAL)
    )


def _refusal(interface: str, endpoint: Endpoint, for_lies: bool, error: OSError) -> Refusal:
    leaf = "lie-rx-port" if for_lies else "flood-port"
    return Refusal(
        RefusalKind.PORT_UNAVAILABLE,
        InTransport(interface, "lie-rx-address" if error.errno == errno.EADDRNOTAVAIL else leaf),
        f"Interface {interface!r} cannot listen on {endpoint.address} port {endpoint.port}: "
        f"{error.strerror}.",
        _WAYS_OUT.get(error.errno or 0, "Check the interface's transport settings."),
    )
