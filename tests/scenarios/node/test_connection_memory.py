"""An HTTPS request or connection gives its memory back without waiting for the collector."""

import base64
import socket
import ssl

import pytest

from harness.node import PASSWORD, Node
from harness.waiting import wait_until
from tests.support.linked import megabytes

LOGIN = b"Authorization: Basic %b\r\n" % base64.b64encode(f"admin:{PASSWORD}".encode())
BODY = b'{"x:y": "%b"}' % (b"a" * 500_000)
PATCH = (
    b"PATCH /restconf/data HTTP/1.1\r\nHost: a\r\nContent-Type: application/yang-data+json\r\n"
    b"Content-Length: %d\r\n%b\r\n%b" % (len(BODY), LOGIN, BODY)
)


@pytest.mark.parametrize(
    ("request_", "answer"),
    [(PATCH, b"HTTP/1.1 400"), (PATCH * 2, b"HTTP/1.1 400"), (PATCH[:-1], b"")],
    ids=["answered", "pipelined", "cut short"],
)
def test_closed_connections(tmp_path, request_, answer):
    with Node(tmp_path / "node") as node:
        context = ssl.create_default_context(cafile=node.directory / "tls.crt")
        before = megabytes(node)
        for _ in range(100):
            plain = socket.create_connection(("127.0.0.1", node.restconf_port), 60)
            with context.wrap_socket(plain, server_hostname="127.0.0.1") as connection:
                connection.sendall(request_)
                assert connection.recv(len(answer)) == answer
        wait_until(lambda: megabytes(node) < before + 20, "the memory to be given back")


def test_unread_bodies_on_a_connection_that_stays(tmp_path):
    with Node(tmp_path / "node") as node:
        before = megabytes(node)
        for _ in range(1000):
            assert node.http.patch("/nowhere", content=BODY[:200_000]).status_code == 404
        assert megabytes(node) < before + 6
