"""Packets to and from the Thrift bytes that follow the security envelope."""

from keyturn_datapath.rift import schema, wire_types
from keyturn_datapath.rift.packets import Packet


class DecodeError(ValueError):
    """The bytes are not a packet of the schema, or the packet makes no sense."""


def encode(packet: Packet) -> bytes:
    return schema.PACKET.write(packet)


def decode(payload: bytes) -> Packet:
    """Read a packet, skipping fields that the schema lacks."""
    try:
        packet: Packet = wire_types.read(schema.PACKET, payload)
    except EOFError:
        raise DecodeError("the packet is cut short") from None
    except ValueError as error:
        raise DecodeError(str(error)) from None
    except Exception:
        # The decoder reports bad input as TypeError, OverflowError and TProtocolException too.
        raise DecodeError("the packet does not follow RIFT's Thrift schema") from None
    if packet.content.count(None) != len(packet.content) - 1:
        raise DecodeError("the packet is not exactly one of LIE, TIE, TIDE and TIRE")
    return packet
