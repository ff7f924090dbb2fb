"""What one HTTP client may take of the server, and that it hurts nobody else."""

import base64
import json
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from http.client import HTTPResponse

import pytest

from harness.waiting import wait_until
from keyturn.restconf import bodies
from keyturn.restconf.limits import MIB, Limits
from tests.support.depot import NAMESPACE
from tests.support.restconf import DEPOT, JSON, LOGIN, VALUES, XML, error_of, serving

AUTHORIZATION = b"authorization: Basic " + base64.b64encode(":".join(LOGIN).encode())


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    limits = Limits(body_bytes=4 * MIB, body_nodes=100_000, anonymous_connections=8)
    with serving(tmp_path_factory.mktemp("limits"), limits=limits) as depot:
        yield depot


def head(method="GET", target=DEPOT, *fields):
    lines = [f"{method} {target} HTTP/1.1".encode(), b"host: node", AUTHORIZATION, *fields]
    return b"\r\n".join(lines) + b"\r\n\r\n"


def put(target, size, *fields):
    length = b"content-length: %d" % size if size is not None else b"transfer-encoding: chunked"
    return head("PUT", target, b"content-type: " + JSON.encode(), length, *fields)


def answer(connection):
    reply = HTTPResponse(connection)
    reply.begin()
    return reply.status, reply.read()


def tag_of(body):
    return json.loads(body)["ietf-restconf:errors"]["error"][0]["error-tag"]


def read_to_end(connection):
    """Return how many bytes came before the server hung up."""
    count = 0
    with suppress(ConnectionError):
        while data := connection.recv(MIB):
            count += len(data)
    return count


def test_an_announced_body_past_the_limit_is_refused_before_it_is_sent(server):
    with server.connect() as connection:
        connection.sendall(put(f"{VALUES}/text", 10**12, b"expect: 100-continue"))
        status, body = answer(connection)
        assert (status, tag_of(body), read_to_end(connection)) == (413, "too-big", 0)


def test_a_client_that_sends_too_much_without_asking_still_reads_the_refusal(server):
    def chunks():
        yield from [b" " * MIB] * 5

    for content in (chunks(), b" " * 5 * MIB):
        reply = server.http.put(f"{VALUES}/text", content=content, headers={"content-type": JSON})
        assert "4,194,304 bytes" in error_of(reply, 413)["error-message"]


@pytest.mark.parametrize(
    ("media_type", "body", "status"),
    [
        (JSON, '{"depot:extra": [' + "[]," * 100_000 + "0]}", 413),
        (XML, f'<extra xmlns="{NAMESPACE}">' + "<a></a>" * 100_001 + "</extra>", 413),
        (JSON, '{"depot:extra":' + "[" * 50_000 + "]" * 50_000 + "}", 400),
        (JSON, '{"depot:extra":' + '{"a":' * 101 + "0" + "}" * 102, 400),
        (XML, f'<extra xmlns="{NAMESPACE}">' + "<a>" * 9000 + "</a>" * 9000 + "</extra>", 400),
        (XML, f'<!DOCTYPE x [<!ENTITY e "e">]><extra xmlns="{NAMESPACE}">&e;</extra>', 400),
    ],
    ids=["wide json", "wide xml", "deep json", "deep anydata", "deep xml", "entity"],
)
def test_a_body_that_is_too_wide_or_too_deep_is_refused(server, media_type, body, status):
    headers = {"content-type": media_type, "accept": JSON}
    error_of(server.http.put(f"{VALUES}/extra", content=body, headers=headers), status)


@pytest.mark.parametrize(
    ("request_", "status", "tag"),
    [
        (head("GET", DEPOT, b"x: " + b"y" * 70_000), 431, "too-big"),
        (head("GET", f"{DEPOT}/bay={'n' * 70_000}"), 431, "too-big"),
        (b"GET / HTTP/1.1\r\nendless: " + b"y" * 70_000, 431, "too-big"),
        (head("GET", f"{DEPOT}/bay=two words"), 400, "malformed-message"),
        (head("PUT", DEPOT, b"content-length: -1"), 400, "malformed-message"),
        (put(DEPOT, 1, b"transfer-encoding: chunked"), 400, "malformed-message"),
        (b"<hello/>\r\n\r\n", 400, "malformed-message"),
    ],
    ids=["field", "uri", "endless", "space", "length", "two lengths", "not http"],
)
def test_a_wrong_head_is_refused_with_a_restconf_error(server, request_, status, tag):
    with server.connect() as connection:
        connection.sendall(request_)
        got, body = answer(connection)
    assert (got, tag_of(body)) == (status, tag)


def test_requests_sent_without_waiting_are_answered_in_order(server):
    body = b'{"depot:name":"piped"}'
    read = head("GET", f"{DEPOT}/name", b"connection: close")
    with server.connect() as connection:
        connection.sendall(put(f"{DEPOT}/name", len(body)) + body + read)
        assert connection.makefile("rb").read().endswith(body)


def test_a_request_may_come_a_byte_at_a_time(server):
    body = '{"depot:text":"é"}'.encode()
    with server.connect() as connection:
        for byte in put(f"{VALUES}/text", None) + b"%x\r\n%b\r\n0\r\n\r\n" % (len(body), body):
            connection.sendall(bytes([byte]))
        assert answer(connection)[0] in (201, 204)
    assert server.http.get(f"{VALUES}/text").content == body


def test_a_body_that_is_cut_short_changes_nothing(server):
    body = b'{"depot:i8":1}'
    with server.connect() as connection:
        connection.sendall(put(f"{VALUES}/i8", len(body) + 1) + body)
    error_of(server.http.get(f"{VALUES}/i8"), 404)


def test_others_are_answered_while_a_large_body_is_parsed(server, monkeypatch):
    parse, begun, go_on = bodies.parse_json, threading.Event(), threading.Event()

    def slow_parse(body):
        if len(body) > MIB:
            begun.set()
            assert go_on.wait(60)
        return parse(body)

    monkeypatch.setattr(bodies, "parse_json", slow_parse)
    with ThreadPoolExecutor(1) as thread, server.client() as loader:
        load = thread.submit(loader.put, f"{VALUES}/text", json={"depot:text": "t" * MIB})
        assert begun.wait(60)
        assert server.http.put(f"{VALUES}/flag", json={"depot:flag": True}).is_success
        assert server.http.get(f"{VALUES}/flag").json() == {"depot:flag": True}
        go_on.set()
        assert load.result().is_success


def test_connections_that_never_log_in_make_way_for_one_that_does(server):
    with ExitStack() as stack:
        address = ("127.0.0.1", server.port)
        silent = [stack.enter_context(socket.create_connection(address, 30)) for _ in range(20)]
        with server.client() as late:
            assert late.get(DEPOT).status_code == 200
        assert read_to_end(silent[0]) == 0


def test_a_client_that_stalls_at_any_point_is_dropped(tmp_path):
    limits = Limits(login_seconds=4, idle_seconds=4)
    with serving(tmp_path, limits=limits) as server, ExitStack() as stack:
        stalled = [socket.create_connection(("127.0.0.1", server.port), 30)]
        for sent in (b"", b"GET /rest", head(), put(DEPOT, 100) + b"{"):
            stalled.append(server.connect())
            stalled[-1].sendall(sent)
        for connection in stalled:
            read_to_end(stack.enter_context(connection))
        assert server.http.get(DEPOT).status_code == 200


def test_a_client_that_never_reads_gives_way_when_memory_is_short(tmp_path):
    size = 24 * MIB
    with serving(tmp_path, limits=Limits(buffered_bytes=size + MIB)) as server:
        server.http.put(f"{VALUES}/text", json={"depot:text": "t" * size})
        with server.connect() as deaf:
            deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
            deaf.sendall(head("GET", f"{VALUES}/text"))
            assert deaf.recv(12) == b"HTTP/1.1 200"
            assert server.http.get(DEPOT).status_code == 200
            wait_until(lambda: server.http.head(f"{VALUES}/text").status_code == 200, "room")
            assert read_to_end(deaf) < size


def test_past_the_connection_limit_an_idle_one_goes_or_else_the_answer_is_503(tmp_path):
    with serving(tmp_path, limits=Limits(connections=1)) as server:
        with server.connect() as busy:
            busy.sendall(head("GET", "/streams/NETCONF/json"))
            assert busy.recv(12) == b"HTTP/1.1 200"
            refused = server.http.get(DEPOT)
            assert error_of(refused, 503)["error-tag"] == "resource-denied"
            assert refused.headers["retry-after"] == "5"
        wait_until(lambda: server.http.get(DEPOT).status_code == 200, "the stream to end")
        with server.client() as other:
            wait_until(lambda: other.get(DEPOT).status_code == 200, "the idle one to go")
