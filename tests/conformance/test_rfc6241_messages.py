"""RFC 6241 sections 3, 4 and 8.1: hellos, the envelope of a request, and errors."""

import pytest
from lxml import etree

from tests.support.depot import NAMESPACE
from tests.support.netconf import (
    NC,
    bare,
    edit_config,
    get_config,
    hello,
    in_depot,
    rpc,
    text,
)

CAPABILITY = "urn:ietf:params:netconf:capability:"


def answer(nc, message):
    nc.send(message.encode() if isinstance(message, str) else message)
    return nc.receive()


def test_the_hello_offers_both_bases_and_only_what_the_server_has(nc):
    offered = {uri.partition("?")[0].removeprefix(CAPABILITY) for uri in nc.capabilities}
    assert {"urn:ietf:params:netconf:base:1.0", "urn:ietf:params:netconf:base:1.1"} <= offered
    assert {"writable-running:1.0", "candidate:1.0", "rollback-on-error:1.0"} <= offered
    assert {"confirmed-commit:1.1", "validate:1.1", "xpath:1.0"} <= offered
    assert offered.isdisjoint({"startup:1.0", "url:1.0", "partial-lock:1.0"})


def test_each_session_has_an_id_of_its_own(nc, other):
    assert 0 < nc.id != other.id


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (hello("2.0"), "must offer"),
        (hello("1.1").replace(b"</hello>", b"<session-id>4</session-id></hello>"), "session-id"),
        (rpc("<get/>") + b"]]>]]>", "first message must be <hello"),
        (b"<hello>]]>]]>", "not well-formed"),
    ],
)
def test_a_bad_hello_ends_the_session_and_says_why(depot_server, message, cause):
    client = depot_server.connect(base=None)
    client.write(message)
    assert cause in client.complaint()


def test_unknown_capabilities_and_space_around_them_are_ignored(depot_server):
    client = depot_server.connect(base=None)
    client.write(
        f"""<?xml version="1.0"?>\n<nc:hello xmlns:nc="{NC}"><nc:capabilities>
        <nc:capability>urn:example:odd</nc:capability>
        <nc:capability>\n urn:ietf:params:netconf:base:1.1\n </nc:capability>
        </nc:capabilities></nc:hello>]]>]]>""".encode()
    )
    client.chunked = True
    client.ok("<discard-changes/>")


def test_the_reply_repeats_every_attribute_of_the_request(nc):
    reply = answer(
        nc,
        f'<rpc xmlns="{NC}" xmlns:ex="urn:example" message-id="a&amp;&quot;é" ex:user="fred"'
        ' xml:lang="en" plain="1&#10;2"><discard-changes/></rpc>',
    )
    assert dict(reply.attrib) == {
        "message-id": 'a&"é',
        "{urn:example}user": "fred",
        "{http://www.w3.org/XML/1998/namespace}lang": "en",
        "plain": "1\n2",
    }
    assert reply.nsmap["ex"] == "urn:example"


def test_a_request_without_a_message_id_is_refused(nc):
    reply = answer(nc, f'<rpc xmlns="{NC}"><get/></rpc>')
    assert not reply.attrib
    assert (text(reply, "error-type"), text(reply, "error-tag")) == ("rpc", "missing-attribute")
    assert (text(reply, "bad-attribute"), text(reply, "bad-element")) == ("message-id", "rpc")


@pytest.mark.parametrize(
    ("operation", "tag", "element"),
    [
        ("", "missing-element", "rpc"),
        ("<get/><get/>", "unknown-element", "get"),
        ("<reboot/>", "operation-not-supported", None),
        ('<get xmlns="urn:example"/>', "operation-not-supported", None),
        ("<get-config/>", "missing-element", "source"),
        ("<get-config><source/></get-config>", "missing-element", "source"),
        (get_config("attic"), "unknown-element", "attic"),
        (get_config("running/><candidate"), "bad-element", "source"),
        (get_config("startup"), "invalid-value", None),
        ("<get><depth>1</depth></get>", "unknown-element", "depth"),
        ("<get><filter/><filter/></get>", "bad-element", "filter"),
        ('<get><filter xmlns="urn:example"/></get>', "unknown-namespace", "filter"),
        ('<get><filter type="regex"/></get>', "bad-attribute", "filter"),
        ('<get><filter type="xpath"/></get>', "missing-attribute", "filter"),
        ("<edit-config><target><running/></target></edit-config>", "missing-element", "config"),
        (edit_config("", options="<test-option>no</test-option>"), "invalid-value", "test-option"),
        ("<validate><source><url>a</url></source></validate>", "operation-not-supported", None),
        ("<kill-session/>", "missing-element", "session-id"),
    ],
)
def test_a_wrong_request_gets_the_tag_of_appendix_a(nc, operation, tag, element):
    assert text(nc.refused(operation, tag), "bad-element") == element


def test_an_error_has_its_members_in_order_and_a_path_that_resolves(nc):
    config = edit_config(in_depot("<bay><name>a</name><mtu>25000000</mtu></bay>"))
    error = nc.refused(config, "invalid-value")
    names = [etree.QName(child).localname.removeprefix("error-") for child in error]
    assert names[:5] == ["type", "tag", "severity", "path", "message"]
    path = error.find("{*}error-path")
    [prefix] = [prefix for prefix, namespace in path.nsmap.items() if namespace == NAMESPACE]
    assert path.text == "/p:depot/p:bay[p:name='a']/p:mtu".replace("p:", f"{prefix}:")
    assert "25000000" in text(error, "error-message")


@pytest.mark.parametrize(
    "message",
    [
        rpc("<get>", 7),
        rpc("<get>\0</get>", 7),
        rpc("<get>\xe9</get>", 7).decode().encode("latin-1"),
        b'<!DOCTYPE rpc [<!ENTITY e "x">]>' + rpc("<get>&e;</get>", 7),
        b"<!DOCTYPE rpc>" + rpc("<get/>", 7),
    ],
)
def test_a_malformed_message_is_answered_by_its_id_and_the_session_goes_on(nc, message):
    reply = answer(nc, message)
    assert (reply.get("message-id"), text(reply, "error-tag")) == ("7", "malformed-message")
    nc.ok("<discard-changes/>")


def test_a_base_1_0_client_never_hears_of_malformed_message(depot_server):
    reply = answer(depot_server.connect(base="1.0"), rpc("<get>"))
    assert text(reply, "error-tag") == "operation-failed"


@pytest.mark.parametrize(
    "start", [b"\xef\xbb\xbf", b'<?xml version="1.0" encoding="UTF-8"?>\r\n', b"\n <!-- a -->"]
)
def test_what_may_precede_a_document_is_accepted(nc, start):
    assert bare(answer(nc, start + rpc("<discard-changes/>"))) == "<ok/>"


def test_close_session_is_answered_and_later_requests_are_not(nc, other):
    nc.send_all(rpc("<close-session/>"), rpc(edit_config(in_depot("<name>late</name>"))))
    assert bare(nc.receive()) == "<ok/>"
    with pytest.raises(EOFError):
        nc.receive()
    assert other.depot() == ""


def test_kill_session_ends_another_session_only(nc, other):
    def kill(number):
        return f"<kill-session><session-id>{number}</session-id></kill-session>"

    for number in (nc.id, 0, 99999, "x"):
        nc.refused(kill(number), "invalid-value")
    nc.ok(kill(other.id))
    assert "killed" in other.complaint()
