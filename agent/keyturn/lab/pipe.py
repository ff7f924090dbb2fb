"""Joins standard input and output to a TCP port, as a ProxyCommand into a namespace."""

import os
import select
import socket
import sys


def main(host: str, port: str) -> None:
    with socket.create_connection((host, int(port))) as far:
        far.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while True:
            for source in select.select([0, far.fileno()], [], [])[0]:
                if not (data := os.read(source, 1 << 16)):
                    return
                while data:
                    data = data[os.write(1 if source else far.fileno(), data) :]


if __name__ == "__main__":
    main(*sys.argv[1:])
