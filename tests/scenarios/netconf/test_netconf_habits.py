"""What real NETCONF clients send to a real node, and other servers trip on."""

import re

import pytest
from lxml import etree

from harness.node import Node
from harness.paths import SHARED, needs_shared
from tests.support.netconf import (
    IETF,
    NC,
    Client,
    bare,
    copy_config,
    edit_config,
    get,
    get_config,
    get_schema,
    text,
    texts,
)

KC = f"{IETF}key-chain"
CHAINS = f'<filter><key-chains xmlns="{KC}"/></filter>'


def chains(content, name="c"):
    return (
        f'<key-chains xmlns="{KC}"><key-chain><name>{name}</name>{content}</key-chain></key-chains>'
    )


def key(content="", algorithm="<crypto-algorithm>md5</crypto-algorithm>", key_id=1):
    return f"<key><key-id>{key_id}</key-id>{content}{algorithm}</key>"


def lifetime(name, start="2020-01-01T00:00:00Z", end=""):
    return f"<{name}><start-date-time>{start}</start-date-time>{end}</{name}>"


def both_ways(*arguments):
    return f"<lifetime>{lifetime('send-accept-lifetime', *arguments)}</lifetime>"


def secret(form, value):
    return f"<key-string><{form}>{value}</{form}></key-string>"


def stored(client):
    return client.data(get_config(more=CHAINS))


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    with Node(tmp_path_factory.mktemp("habits") / "node") as node:
        yield node


@pytest.fixture
def client(node):
    with Client(node.netconf_port, "admin", node.password) as client:
        client.ok(edit_config(f'<key-chains xmlns="{KC}" nc:operation="remove"/>'))
        yield client


def test_protocol_elements_and_the_operation_need_no_namespace(client):
    client.ok(edit_config(chains(key() + key(key_id=2))))
    deletion = chains('<key operation="delete"><key-id>1</key-id></key>')
    edit = f"<edit-config><target><running/></target><config>{deletion}</config></edit-config>"
    client.send(f'<rpc message-id="1">{edit}</rpc>'.encode())
    assert bare(client.receive()) == "<ok/>"
    assert texts(stored(client), "key-id") == ["2"]


def test_ncclients_bare_config_and_dropped_prefix_are_understood(node, client):
    algorithm = f'<crypto-algorithm xmlns:key-chain="{KC}">key-chain:sha-1</crypto-algorithm>'
    with node.netconf() as session:
        session.edit_config(f"<config>{chains(key('', algorithm))}</config>", target="running")
    assert text(stored(client), "crypto-algorithm") == "key-chain:sha-1"


@pytest.mark.parametrize(
    ("declaration", "value", "namespace"),
    [
        ("", "hmac-sha-256", KC),
        ("", "key-chain:hmac-sha-256", KC),
        ("", "ietf-key-chain:hmac-sha-256", KC),
        (f'xmlns:_.ü="{KC}"', "_.ü:hmac-sha-256", KC),
        (f'xmlns:if="{KC}"', "\n  if:hmac-sha-256\n", KC),
        ("", "sha-256", "urn:keyturn:yang:key-chain"),
        ("", "keyturn-key-chain:sha-256", "urn:keyturn:yang:key-chain"),
    ],
)
def test_an_identity_is_read_however_it_is_prefixed_and_comes_back_declared(
    client, declaration, value, namespace
):
    algorithm = f"<crypto-algorithm {declaration}>{value}</crypto-algorithm>"
    client.ok(edit_config(chains(key("", algorithm))))
    leaf = stored(client).find(".//{*}crypto-algorithm")
    prefix, _, name = leaf.text.partition(":")
    assert (leaf.nsmap[prefix], name) == (namespace, value.strip().rpartition(":")[2])


@pytest.mark.parametrize(
    "algorithm", [">kc:md5", ' xmlns:key-chain="urn:example">key-chain:md5', ">if:md5"]
)
def test_a_prefix_that_fits_no_module_or_another_is_not_guessed(client, algorithm):
    wrong = key("", f"<crypto-algorithm{algorithm}</crypto-algorithm>")
    client.refused(edit_config(chains(wrong)), "invalid-value")


def test_prefixes_indentation_comments_and_order_change_nothing(client):
    client.ok(edit_config(chains(key(secret("keystring", "ab")))))
    plain = bare(stored(client))
    client.send(
        f"""<?xml version="1.0" encoding="UTF-8"?>
        <!-- a request --><a:rpc xmlns:a="{NC}" xmlns:nc="{KC}" message-id="1">
          <a:edit-config>
            <a:config>
              <nc:key-chains a:operation="replace"> <!-- nc is not NETCONF here -->
                <nc:key-chain>
                  <nc:key>
                    <nc:key-string>
                      <nc:keystring>a<!-- c --><![CDATA[b]]></nc:keystring>
                    </nc:key-string>
                    <nc:crypto-algorithm>nc:md5</nc:crypto-algorithm>
                    <nc:key-id> 1 </nc:key-id>
                  </nc:key>
                  <?editor fold?><nc:name>c</nc:name>
                </nc:key-chain>
              </nc:key-chains>
            </a:config>
            <a:target> <a:running> </a:running> </a:target>
          </a:edit-config>
        </a:rpc>""".replace("\n", "\r\n").encode()
    )
    assert bare(client.receive()) == "<ok/>"
    assert bare(stored(client)) == plain


@needs_shared
@pytest.mark.parametrize("number", [1, 2, 3])
def test_an_example_of_rfc_8177_loads_as_it_is_and_reads_back(client, number):
    def leaves(data):
        found = (leaf for leaf in data.iter() if len(leaf) == 0)
        return sorted((leaf.tag, (leaf.text or "").removeprefix("key-chain:")) for leaf in found)

    sample = etree.parse(SHARED / "samples" / f"rfc8177-a{number}.xml").getroot()
    client.ok(edit_config(etree.tostring(sample, encoding="unicode")))
    assert leaves(stored(client)) == leaves(sample)


def test_every_module_that_another_imports_can_be_fetched(client):
    wanted = set(re.findall(r"[?&]module=([\w-]+)", " ".join(client.capabilities)))
    fetched = set()
    while name := next(iter(wanted - fetched), None):
        source = client.data(get_schema(name, "<format>yang</format>")).text
        wanted.update(re.findall(r"^\s*(?:import|include) ([\w-]+)\s*[{;]", source, re.MULTILINE))
        fetched.add(name)
    assert {"ietf-key-chain", "ietf-netconf-acm", "ietf-network-instance"} <= fetched


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (
            both_ways(),
            f"<lifetime>{lifetime('send-lifetime')}{lifetime('accept-lifetime')}</lifetime>",
        ),
        (f"<lifetime>{lifetime('accept-lifetime')}</lifetime>", both_ways()),
        (
            both_ways("2020-01-01T00:00:00Z", "<duration>60</duration>"),
            both_ways(
                "2020-01-01T00:00:00Z", "<end-date-time>2040-01-01T00:00:00Z</end-date-time>"
            ),
        ),
        (
            both_ways(),
            "<lifetime><send-accept-lifetime><always/></send-accept-lifetime></lifetime>",
        ),
        (secret("keystring", "text"), secret("hexadecimal-string", "00:ff:00")),
        (secret("hexadecimal-string", "00"), secret("keystring", " &lt;&amp;&gt; é ")),
    ],
    ids=range(6),
)
def test_merging_another_case_removes_the_one_before(client, before, after):
    client.ok(edit_config(chains(key(before))))
    client.ok(edit_config(chains(key(after, algorithm=""))))
    assert re.sub("<crypto-algorithm.*algorithm>", "", bare(stored(client)[0][0][1])) == (
        f"<key-id>1</key-id>{after}"
    )


@pytest.mark.parametrize(
    ("written", "in_utc"),
    [
        ("2090-01-01T09:01:00+09:01", "2090-01-01T00:00:00Z"),
        ("2090-01-01T00:00:00-00:00", "2090-01-01T00:00:00Z"),
        ("2090-01-01T00:00:00.125Z", "2090-01-01T00:00:00.125Z"),
        ("2096-02-29T23:00:00-02:00", "2096-03-01T01:00:00Z"),
    ],
)
def test_any_offset_fraction_and_year_name_the_right_instant(client, written, in_utc):
    client.ok(edit_config(chains(key(both_ways(written) + secret("keystring", "s")))))
    assert text(client.data(get("<key-chains-state/>")), "next-change") == in_utc


def test_a_day_that_does_not_exist_is_refused(client):
    edit = edit_config(chains(key(both_ways("2023-02-29T00:00:00Z"))))
    assert text(client.refused(edit, "invalid-value"), "error-path").endswith("start-date-time")


def test_a_chain_of_300_keys_with_an_odd_name_is_found_by_both_kinds_of_filter(client):
    name = "a/b, 'é' &amp; c"
    client.ok(edit_config(chains("".join(key(key_id=n) for n in range(300)), name)))
    assert texts(client.data(get(chains("", name))), "key-id") == [str(n) for n in range(300)]
    select = f"//key-chain[name=&quot;{name}&quot;]/key[key-id=299]"
    assert texts(client.data(f'<get><filter select="{select}"/></get>'), "key-id") == ["299"]


def test_a_saved_configuration_restores_the_node(client):
    client.ok(edit_config(chains(key(secret("keystring", "kept")))))
    before, saved = client.everything(), client.saved()
    client.ok(copy_config(f"<config>{chains(key(), 'other')}</config>", "running"))
    client.ok(copy_config(f"<config>{saved}</config>", "running"))
    assert client.everything() == before
