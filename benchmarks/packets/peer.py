"""RIFT-Python's half of `costs.py`, run by that project's interpreter with its modules in reach.

Arguments: a datagram in hex, signed by key 1, and a number of rounds. The secret is on stdin.
"""

import json
import sys
import time
import timeit
from importlib import import_module
from typing import Any


def main() -> None:
    datagram, number = bytes.fromhex(sys.argv[1]), int(sys.argv[2])
    packets = import_module("packet_common")
    packets.add_missing_methods_to_thrift()
    key = import_module("key").Key(1, "hmac-sha-256", sys.stdin.read())

    def decode() -> Any:
        return packets.decode_message(None, None, datagram, key, [], key, [])

    decoded = decode()
    assert decoded.error is None, decoded.error
    lifetime = 1000 if decoded.protocol_packet.content.tie else None

    def encode() -> bytes:
        info = packets.encode_protocol_packet(decoded.protocol_packet, key)
        info.update_env_header(1)
        info.update_outer_sec_env_header(key, 1, 0, lifetime)
        return b"".join(info.message_parts())

    assert len(encode()) >= len(datagram)
    works = {"Verify and decode": decode, "Encode and sign": encode}
    seconds = {
        name: min(timeit.repeat(w, timer=time.process_time, number=number, repeat=15))
        for name, w in works.items()
    }
    print(json.dumps({name: best / number for name, best in seconds.items()}))


if __name__ == "__main__":
    main()
