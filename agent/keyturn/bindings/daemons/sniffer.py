"""Watches routing protocols' packets, since neither daemon tells which key a neighbor sends."""

import ctypes
import logging
import select
import socket
import struct
import threading
from collections.abc import Callable
from contextlib import suppress

from keyturn.bindings.daemons.packets import OSPF, PORTS, UDP, Packet, parse
from keyturn_common.logs import log_fault

log = logging.getLogger("keyturn.daemons")
Listener = Callable[[str, Packet, bool], None]
"""Takes the device, the packet, and whether this machine sent it."""
_ALL_PROTOCOLS, _ATTACH_FILTER, _ETHERTYPE = 3, 26, 0xFFFFF000
_LOAD_HALF, _LOAD_BYTE, _LOAD_HALF_AFTER, _LOAD_BYTE_AFTER = 0x28, 0x30, 0x48, 0x50
_SKIP_IPV4_HEADER, _LOAD_OFFSET, _IF_EQUAL, _RETURN = 0xB1, 0x01, 0x15, 0x06
#: A flood is read only so fast. The kernel drops the rest, and honest packets come again.
_BATCH, _PAUSE = 256, 0.05


def _program() -> bytes:
    """Classic BPF for OSPF's hellos and three UDP ports, so that data stays in the kernel."""
    ports = [("", _IF_EQUAL, port, "keep", "") for port in PORTS]
    steps = [
        ("", _LOAD_HALF, _ETHERTYPE, "", ""),
        ("", _IF_EQUAL, 0x0800, "", "ipv6"),
        ("", _SKIP_IPV4_HEADER, 0, "", ""),
        ("", _LOAD_BYTE, 9, "", ""),
        ("", _IF_EQUAL, OSPF, "ospf", "udp"),
        ("ipv6", _IF_EQUAL, 0x86DD, "", "drop"),
        ("", _LOAD_OFFSET, 40, "", ""),
        ("", _LOAD_BYTE, 6, "", ""),
        ("", _IF_EQUAL, OSPF, "", "udp"),
        ("ospf", _LOAD_BYTE_AFTER, 1, "", ""),
        ("", _IF_EQUAL, 1, "keep", "drop"),
        ("udp", _IF_EQUAL, UDP, "", "drop"),
        ("", _LOAD_HALF_AFTER, 2, "", ""),
        *ports,
        ("drop", _RETURN, 0, "", ""),
        ("keep", _RETURN, 0xFFFF, "", ""),
    ]
    places = {step[0]: number for number, step in enumerate(steps) if step[0]}
    return b"".join(
        struct.pack("HBBI", code, *(places[to] - at - 1 if to else 0 for to in (yes, no)), operand)
        for at, (_, code, operand, yes, no) in enumerate(steps)
    )


class Sniffer:
    def __init__(self) -> None:
        self.listeners: list[Listener] = []
        self._socket: socket.socket | None = None
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="packets", daemon=True)

    @property
    def is_able(self) -> bool:
        return self._socket is not None

    def start(self) -> None:
        try:
            tap = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(_ALL_PROTOCOLS))
        except OSError:
            log.warning("without CAP_NET_RAW, the keys that neighbors sign with cannot be seen")
            return
        code = ctypes.create_string_buffer(program := _program())
        fprog = struct.pack("HP", len(program) // 8, ctypes.addressof(code))
        tap.setsockopt(socket.SOL_SOCKET, _ATTACH_FILTER, fprog)
        tap.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
        tap.setblocking(False)
        self._socket = tap
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._socket is not None:
            self._thread.join()
            self._socket.close()

    def _run(self) -> None:
        assert self._socket is not None
        poll = select.poll()
        poll.register(self._socket, select.POLLIN)
        while not self._stopping.is_set():
            if poll.poll(250):
                try:
                    self._read(self._socket)
                except Exception as error:
                    log_fault(log, "Reading a neighbor's packet", error)
                self._stopping.wait(_PAUSE)

    def _read(self, tap: socket.socket) -> None:
        with suppress(OSError):
            for _ in range(_BATCH):
                data, (device, _, kind, *_) = tap.recvfrom(1 << 16)
                if kind != socket.PACKET_OTHERHOST and (packet := parse(data)):
                    for listener in self.listeners:
                        listener(device, packet, kind == socket.PACKET_OUTGOING)
