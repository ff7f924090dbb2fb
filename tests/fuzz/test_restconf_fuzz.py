"""Mangled paths, queries, header fields and bodies get an answer that is never a 500."""

import base64
import json
import random
import re
import socket
from http.client import HTTPResponse

import pytest
from lxml import etree

from harness.paths import LONG
from tests.support.depot import NAMESPACE
from tests.support.restconf import DATA, DEPOT, JSON, VALUES, XML, serving

ROUNDS = 150_000 if LONG else 2500
DEPOT_MEMBERS = {
    "bay": [{"name": "a", "slot": [{"row": 1, "column": "x"}]}],
    "route": [{"name": "r"}, {"name": "s"}],
    "stops": ["x"],
}
PATCH = {
    "patch-id": "p",
    "edit": [
        {"edit-id": "1", "operation": "merge", "target": "/bay=a", "value": {"bay": [{"door": 1}]}},
        {
            "edit-id": "2",
            "operation": "move",
            "target": "/route=r",
            "where": "after",
            "point": "/route=s",
        },
    ],
}
XML_PATCH = (
    '<yang-patch xmlns="urn:ietf:params:xml:ns:yang:ietf-yang-patch"><patch-id>p</patch-id><edit>'
    "<edit-id>1</edit-id><operation>insert</operation><target>/stops=y</target><where>first</where>"
    f'<value><stops xmlns="{NAMESPACE}">y</stops></value></edit></yang-patch>'
)
READS = [
    f"{DEPOT}/bay=a/slot=1,x?content=config&depth=2&with-defaults=report-all-tagged",
    f"{DEPOT}?fields=bay(name;slot/label);traffic/recent&content=all",
    f"{DEPOT}/traffic/recent?depth=1",
    f"{VALUES}/hints=a?with-defaults=trim",
    f"{DATA}?fields=depot:depot/stops;ietf-yang-library:yang-library(content-id)",
    "/restconf/ds/ietf-datastores:operational/depot:depot/route=r?with-origin",
    "/restconf?fields=data;operations",
    "/yang/depot@2026-12-24.yang",
    "/streams/NETCONF/json?filter=/depot:arrived[bay='a']&start-time=2020-01-01T00:00:00+01:00",
    "/streams/subscriptions/1/xml",
]
WRITES = [
    ("POST", f"{DEPOT}?insert=after&point=/depot:depot/route=r", JSON, '{"route":[{"name":"t"}]}'),
    ("PUT", f"{DEPOT}/bay=a/slot=1,x", XML, f'<slot xmlns="{NAMESPACE}"><row>1</row></slot>'),
    ("PUT", f"{VALUES}/numbers=1", JSON, '{"depot:numbers":[1]}'),
    ("PUT", f"{VALUES}/extra", JSON, '{"depot:extra":{"depot:x":[1]}}'),
    ("PATCH", DATA, JSON, '{"ietf-restconf:data":{"depot:values":{"marker":[null]}}}'),
    ("PATCH", DEPOT, "application/yang-patch+json", json.dumps({"yang-patch": PATCH})),
    ("PATCH", DEPOT, "application/yang-patch+xml", XML_PATCH),
    ("DELETE", f"{DEPOT}/stops=x", JSON, ""),
    ("POST", f"{DEPOT}/bay=a/sweep", JSON, '{"depot:input":{"passes":2}}'),
    (
        "POST",
        "/restconf/operations/ietf-netconf:validate",
        JSON,
        '{"input":{"source":{"running":[null]}}}',
    ),
]
FIELDS = [
    f"accept: {XML};q=0.9, {JSON};q=0.1",
    'if-match: "a", W/"b", *',
    "if-none-match: *",
    "if-modified-since: Thu, 26 Jan 2017 20:56:30 GMT",
    "if-unmodified-since: Thu, 26 Jan 2917 20:56:30 +0100",
    "authorization: Basic " + base64.b64encode(b"ada:x").decode(),
]
ODD = [
    *"/=,;()?&%:+.@[]{}'\"<>\\*",
    *("", "%00", "%2F", "%2C", "%FF", "%C3%A9", "%ED%A0%80", "%EF%BF%BF", "%0D%0A", "%25", ".."),
    *("é", "-1", "9" * 30, "1e999", "nan", "null", "[]", "{}", "\\ud800", "depot:", "(" * 2000),
]
TOKENS = re.compile(r"[\w-]+|.")
WORDS = sorted({word for text in (*READS, *map(str, WRITES)) for word in TOKENS.findall(text)})


def mangled(chance, text, keep=0):
    tokens = TOKENS.findall(text[keep:])
    for _ in range(chance.choice([0, 0, 1, 1, 2, 4])):
        place = chance.randint(0, len(tokens))
        tokens[place : place + chance.choice([0, 1, 1, 3])] = [
            chance.choice(chance.choice([ODD, WORDS]))
        ]
    return text[:keep] + "".join(tokens)


def random_request(chance):
    if chance.random() < 0.5:
        method, target, media_type, body = chance.choice(WRITES)
    else:
        method, target, media_type, body = "GET", chance.choice(READS), JSON, ""
    if chance.random() < 0.1:
        method = chance.choice(["GET", "HEAD", "OPTIONS", "POST", "PUT", "PATCH", "DELETE"])
    target = mangled(chance, target, keep=chance.choice([1, 9])).replace(" ", "%20")
    if method == "GET" and target.startswith("/streams"):
        method = "HEAD"  # The same checks, and no stream to wait for.
    name, value = chance.choice(FIELDS).split(": ")
    content = mangled(chance, body).encode()
    head = (
        f"{method} {target} HTTP/1.1\r\nhost: node\r\ncontent-length: {len(content)}\r\n"
        f"content-type: {mangled(chance, media_type) if chance.random() < 0.1 else media_type}\r\n"
        + (f"{name}: {mangled(chance, value)}\r\n" if chance.random() < 0.4 else "")
    )
    return method, f"{head}\r\n".encode() + content


@pytest.fixture
def server(tmp_path):
    with serving(tmp_path) as depot:
        yield depot


def test_every_request_gets_a_well_formed_answer(server):
    chance, statuses, connection = random.Random(8040), set(), None
    for number in range(ROUNDS):
        if number % 200 == 0:
            server.load(**DEPOT_MEMBERS)
        if connection is None:
            connection = socket.socket(socket.AF_UNIX)
            connection.settimeout(60)
            connection.connect(str(server.unix_socket))
        method, request = random_request(chance)
        connection.sendall(request)
        reply = HTTPResponse(connection, method=method)
        reply.begin()
        body = reply.read()
        assert reply.status != 500, request
        if body and (
            parse := {JSON: json.loads, XML: etree.fromstring}.get(reply.headers["content-type"])
        ):
            parse(body)
        assert reply.status < 400 or method == "HEAD" or b"error-message" in body, request
        statuses.add(reply.status)
        if reply.will_close:
            connection = connection.close()
    if connection:
        connection.close()
    assert statuses >= {200, 201, 204, 304, 400, 404, 405, 406, 409, 412, 415}
