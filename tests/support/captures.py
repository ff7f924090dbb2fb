"""Capture files in each of the forms that tcpdump and Wireshark write."""

import struct
from ipaddress import ip_address

#: 2030-01-01T00:00:00Z.
TIME = 1_893_456_000


def udp(payload, port=914):
    return struct.pack("!HHHH", 5000, port, 8 + len(payload), 0) + payload


def ipv4(data, offset=0, more=False, protocol=17):
    ends = ip_address("192.0.2.1").packed + ip_address("192.0.2.2").packed
    fragment = more << 13 | offset // 8
    return struct.pack("!BxHHHBBxx", 0x45, 20 + len(data), 9, fragment, 1, protocol) + ends + data


def ipv6(data, offset=0, more=False):
    ends, kind = ip_address("fe80::1").packed + ip_address("fe80::2").packed, 17
    if offset or more:
        data, kind = struct.pack("!BxHI", 17, offset | more, 9) + data, 44
    return struct.pack("!IHBB", 6 << 28, len(data), kind, 1) + ends + data


def framed(packet, link_type=1, vlan=False):
    kind = b"\x86\xdd" if packet[0] >> 4 == 6 else b"\x08\x00"
    heads = {
        0: struct.pack("<I", 30 if packet[0] >> 4 == 6 else 2),
        1: bytes(12) + (b"\x81\x00\x00\x05" if vlan else b"") + kind,
        101: b"",
        113: bytes(14) + kind,
        276: kind + bytes(18),
    }
    # A checksum may trail an Ethernet frame.
    return heads[link_type] + packet + (b"tail" if link_type == 1 else b"")


def pcap(frames, link_type=1, order="<", nanoseconds=False):
    magic, half = (0xA1B23C4D, 500_000_000) if nanoseconds else (0xA1B2C3D4, 500_000)
    return struct.pack(f"{order}IHHiIII", magic, 2, 4, 0, 0, 65535, link_type) + b"".join(
        struct.pack(f"{order}IIII", TIME, half, len(frame), len(frame)) + frame for frame in frames
    )


def pcapng(frames, order="<"):
    """`frames` are pairs of a link type and a frame. Each gets an interface of its own."""

    def block(kind, body):
        body += bytes(-len(body) % 4)
        length = struct.pack(f"{order}I", len(body) + 12)
        return struct.pack(f"{order}I", kind) + length + body + length

    blocks = [block(0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1))]
    for index, (link_type, frame) in enumerate(frames):
        digits = (9, 3)[index % 2]
        ticks = int((2 * TIME + 1) * 10**digits // 2)
        blocks.append(block(1, struct.pack(f"{order}HxxIHHB3x4x", link_type, 0, 9, 1, digits)))
        blocks.append(block(0xBAD, b"a block of no interest"))
        head = struct.pack(f"{order}5I", index, ticks >> 32, ticks % 2**32, len(frame), len(frame))
        blocks.append(block(6, head + frame))
    return b"".join(blocks)


def capture_of(*payloads):
    return pcap([framed(ipv4(udp(payload))) for payload in payloads])
