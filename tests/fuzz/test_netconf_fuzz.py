"""NETCONF's framing and requests, on seeded random input."""

import random
import re
from copy import deepcopy
from itertools import pairwise

import pytest
from lxml import etree

from harness.paths import LONG
from keyturn.netconf.framing import Decoder, FramingError, Skipped, frame
from tests.support.netconf import (
    IETF,
    NC,
    YANG,
    DepotServer,
    chunks,
    copy_config,
    create_subscription,
    edit_config,
    get,
    get_config,
    get_schema,
    in_depot,
    lock,
    rpc,
    subscribed,
    unlock,
)

ROUNDS = 200_000 if LONG else 3000
NOISE = [
    b"\n",
    b"#",
    b"\n#",
    b"\n##\n",
    b"]]>",
    b"]]>]]>",
    b"0",
    b"1",
    b"12",
    b" ",
    b"<a/>",
    b"\xc3",
]
MARK = b"]]>]]>"


def pieces(chance, data):
    cuts = sorted(chance.sample(range(1, len(data)), chance.randrange(min(len(data), 8))))
    return [data[start:end] for start, end in pairwise([0, *cuts, len(data)])]


def decode(parts, *, chunked, limit=1 << 20):
    """Return the messages in a stream, with None for one too long, and then any error."""
    decoder, found = Decoder(limit), []
    decoder.chunked = chunked
    try:
        for part in parts:
            decoder.feed(part)
            while (message := decoder.take()) is not None:
                found.append(None if isinstance(message, Skipped) else message)
            assert decoder.held <= limit
    except FramingError:
        found.append(FramingError)
    return found


def random_message(chance, chunked):
    message = b"<" + b"".join(chance.choices(NOISE, k=chance.randrange(12))) + b"/>"
    return message if chunked else re.sub(rb"(]]>){2,}", b"", message)


@pytest.mark.parametrize("chunked", [False, True])
def test_messages_come_out_as_they_went_in_wherever_the_stream_is_cut(chunked):
    chance = random.Random(6242)
    for _ in range(ROUNDS):
        messages = [random_message(chance, chunked) for _ in range(3)]
        framed = (chunks(*pieces(chance, m)) if chunked else m + MARK for m in messages)
        stream = chance.choice([b"", b"\n", b"\r\n "]).join(framed)
        limit = chance.choice([10, 1000])
        expected = [message if len(message) <= limit else None for message in messages]
        assert decode(pieces(chance, stream), chunked=chunked, limit=limit) == expected


@pytest.mark.parametrize("chunked", [False, True])
def test_a_split_at_every_byte_changes_nothing(chunked):
    messages = [rpc("<é>]]></é>"), rpc("\n##\n")]
    stream = b"".join(piece for message in messages for piece in frame(message, chunked=chunked))
    for cut in range(len(stream)):
        assert decode([stream[:cut], stream[cut:]], chunked=chunked) == messages


def test_a_damaged_stream_has_the_same_fate_however_it_arrives():
    chance, fates = random.Random(4742), set()
    for _ in range(ROUNDS):
        stream = bytearray(chunks(b"<a>", b"</a>") + chunks(b"<b/>"))
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(stream))
            stream[at : at + chance.randrange(3)] = chance.choice(NOISE)
        whole = decode([stream], chunked=True)
        assert decode([bytes([byte]) for byte in stream], chunked=True) == whole, stream
        fates.add(FramingError in whole)
    assert fates == {False, True}


PUSH, NMDA = f'xmlns="{IETF}yang-push"', f'xmlns="{IETF}netconf-nmda"'
BAY = in_depot("<bay><name>a</name><door>1</door></bay><stops>x</stops>")
TARGET = f"<datastore {PUSH}>ds:operational</datastore>"
TIMES = "<{0}>2001-01-01T00:00:00Z</{0}><{1}>2002-01-01T00:00:00Z</{1}>"
REQUESTS = [
    get(BAY),
    get_config(more='<filter type="xpath" select="//bay"/><with-defaults>trim</with-defaults>'),
    edit_config(BAY, "candidate", "<error-option>continue-on-error</error-option>"),
    edit_config(in_depot('<stops yang:insert="after" yang:value="x">y</stops>')),
    copy_config(f"<config>{BAY}</config>", "running"),
    lock("candidate"),
    unlock("candidate"),
    "<validate><source><candidate/></source></validate>",
    "<commit><confirmed/><confirm-timeout>9</confirm-timeout></commit>",
    "<cancel-commit><persist-id>a</persist-id></cancel-commit>",
    get_schema("depot-extras", "<version/><format>yang</format>"),
    f"<get-data {NMDA}><datastore>ds:operational</datastore><subtree-filter>{BAY}</subtree-filter>"
    "<with-origin/><origin-filter>or:default</origin-filter><max-depth>3</max-depth></get-data>",
    f"<edit-data {NMDA}><datastore>ds:running</datastore><config>{BAY}</config></edit-data>",
    f'<action xmlns="{YANG}">{in_depot("<bay><name>a</name><sweep/></bay>")}</action>',
    in_depot("<bay>a</bay>", "dispatch"),
    create_subscription(f"<filter>{BAY}</filter>" + TIMES.format("startTime", "stopTime")),
    subscribed(
        "establish-subscription",
        f"<stream>NETCONF</stream><stream-subtree-filter>{BAY}</stream-subtree-filter>"
        + TIMES.format("replay-start-time", "stop-time"),
    ),
    subscribed(
        "establish-subscription",
        f"{TARGET}<datastore-xpath-filter {PUSH}>//bay</datastore-xpath-filter><periodic {PUSH}>"
        "<period>500</period><anchor-time>2001-01-01T00:00:00Z</anchor-time></periodic>",
    ),
    subscribed("modify-subscription", f"<id>2147483649</id>{TARGET}<on-change {PUSH}/>"),
]
TEXTS = ["", " ", "0", "-1", "4294967295", "é", "/", "a:b", "//*", "ds:running", "2147483648"]
TEXTS += ["0000-01-01T00:00:00+23:59", "0001-01-01T00:00:00+23:59", "9999-12-31T23:59:60-23:59"]
ATTRIBUTES = ["operation", f"{{{YANG}}}insert", f"{{{YANG}}}key", "type", "select"]


def damage(chance, request, others):
    element = chance.choice(list(request.iter())[1:])
    match chance.randrange(6):
        case 0:
            element.getparent().remove(element)
        case 1:
            element.append(deepcopy(chance.choice(others)))
        case 2:
            element.addnext(deepcopy(chance.choice([element, *others])))
        case 3:
            element.tag = chance.choice(others).tag
        case 4:
            element.set(chance.choice(ATTRIBUTES), chance.choice([*TEXTS, "delete", "first"]))
        case _:
            element.text = chance.choice(TEXTS)


def test_a_damaged_request_gets_a_reply_and_never_an_internal_error(tmp_path, caplog):
    chance = random.Random(6241)
    requests = [etree.fromstring(rpc(request)) for request in REQUESTS]
    others = [element for request in requests for element in request[0].iter()]
    with DepotServer(tmp_path) as server:
        for number in range(ROUNDS // 3):
            if number % 100 == 0:
                client = server.reset()
            request = deepcopy(chance.choice(requests))
            for _ in range(chance.randint(1, 2)):
                if len(request):
                    damage(chance, request, others)
            client.send(etree.tostring(request))
            while client.receive().tag != f"{{{NC}}}rpc-reply":
                pass
            faults = [
                record
                for record in caplog.records
                if record.name.startswith(("keyturn", "asyncio"))
            ]
            assert not faults, etree.tostring(request)
