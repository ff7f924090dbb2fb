"""Commits that would cost an adjacency are refused, on two real nodes that are three-way."""

import pytest
from ncclient.operations import RPCError

from harness.node import Node
from harness.waiting import wait_until
from tests.support.keyed import (
    CHAINS,
    RIFT,
    chain,
    in_seconds,
    key,
    link_ends,
    patch,
    rift,
    settings,
    span,
    write,
)

DATA = "/restconf/data"
LINK = f"{DATA}{RIFT}/interface=if0"
CHAIN = f"{CHAINS}/key-chain[name='c']"
LATER, OVER = span("2090-01-01T00:00:00Z"), span(end="2020-01-01T00:00:00Z")


def link(node):
    return node.http.get(LINK).json()["keyturn-rift:interface"][0]


def counters(security):
    return {counter["name"]: int(counter["packets"]) for counter in security["counter"]}


def configuration(node):
    return node.http.get(f"{DATA}?content=config").json()


def hold_live_ties(node):
    ties = node.http.get(f"{DATA}{RIFT}?fields=tie").json()[RIFT[1:]].get("tie", [])
    return any(tie["live"] and tie["origin-key-id"] == 300 for tie in ties)


@pytest.fixture(scope="module")
def nodes(tmp_path_factory):
    directory = tmp_path_factory.mktemp("refusals")
    with Node(directory / "leaf") as leaf, Node(directory / "spine") as spine:
        yield leaf, spine


@pytest.fixture
def pair(nodes):
    for level, (node, transport) in enumerate(zip(nodes, link_ends(), strict=True)):
        node.http.delete(DATA + RIFT)
        node.http.delete(DATA + CHAINS)
        write(node, chain(key(300), name="origin"))
        bound = rift(level, transport, **{"origin-authentication": {"key-chain": "origin"}})
        write(node, chain(key(1)) | bound)
    wait_until(lambda: all(link(node)["state"] == "three-way" for node in nodes), "three-way")
    wait_until(lambda: hold_live_ties(nodes[0]), "the spine's TIEs")
    return nodes


def without_secret(key_id):
    return {
        "key-id": key_id,
        "crypto-algorithm": "hmac-sha-256",
        "lifetime": {"send-lifetime": LATER},
    }


REFUSED = [
    (
        "unknown-key",
        f"{RIFT}/outer-authentication/active-key",
        settings(outer_authentication={"active-key": 9}),
    ),
    (
        "unknown-key",
        f"{RIFT}/origin-authentication/accept-key",
        settings(origin_authentication={"accept-key": [9]}),
    ),
    (
        "instance-required",
        f"{RIFT}/outer-authentication/key-chain",
        settings(outer_authentication={"key-chain": "x"}),
    ),
    ("key-without-secret", f"{CHAIN}/key[key-id='2']/key-string", chain(without_secret(2))),
    (
        "unusable-algorithm",
        f"{CHAIN}/key[key-id='2']/crypto-algorithm",
        chain(key(2, send=LATER, algorithm="cleartext")),
    ),
    ("key-id-out-of-range", f"{CHAIN}/key[key-id='256']", chain(key(256, send=LATER))),
    ("no-send-key", CHAIN, chain(key(1, send=OVER))),
    ("key-not-staged", f"{CHAIN}/key[key-id='2']", chain(key(2))),
    ("key-in-use", f"{CHAIN}/key[key-id='1']", chain(key(1, "a guess"))),
    ("key-in-use", f"{CHAIN}/key[key-id='1']", chain(key(1, algorithm="hmac-sha-512"))),
    ("key-in-use", f"{CHAIN}/key[key-id='1']", chain(key(1, accept=OVER))),
    (
        "key-in-use",
        f"{CHAINS}/key-chain[name='origin']/key[key-id='300']",
        chain(key(300, "a guess"), name="origin"),
    ),
]


def test_each_refusal_names_its_cause_and_changes_nothing(pair):
    leaf, _ = pair
    before = configuration(leaf)
    for app_tag, path, members in REFUSED:
        reply = patch(leaf, members)
        [error] = reply.json()["ietf-restconf:errors"]["error"]
        assert (error["error-app-tag"], error["error-path"]) == (app_tag, path)
        if app_tag != "instance-required":
            assert (reply.status_code, error["error-tag"]) == (400, "invalid-value")
        assert "a guess" not in reply.text
        assert "secret number" not in reply.text
    assert configuration(leaf) == before
    for node in pair:
        state = link(node)
        assert (state["state"], state["flaps"]) == ("three-way", 0)
        assert counters(state["security"])["total-authentication-errors"] == 0


def key_xml(key_id, content):
    return (
        '<config><key-chains xmlns="urn:ietf:params:xml:ns:yang:ietf-key-chain"><key-chain>'
        f"<name>c</name><key><key-id>{key_id}</key-id>{content}</key></key-chain></key-chains></config>"
    )


def test_validate_foretells_the_refusal_of_a_commit(pair):
    with pair[0].netconf() as session:
        session.edit_config(
            target="candidate", config=key_xml(1, "<crypto-algorithm>md5</crypto-algorithm>")
        )
        for attempt in (lambda: session.validate(source="candidate"), session.commit):
            with pytest.raises(RPCError) as refused:
                attempt()
            assert (refused.value.tag, refused.value.app_tag) == ("invalid-value", "key-in-use")
        session.discard_changes()


def test_a_staged_key_rolls_and_a_rollback_may_take_it_away(pair):
    leaf, spine = pair
    assert patch(leaf, chain(key(2, send=span(in_seconds(3600))))).status_code == 204
    staged = (
        "<lifetime><send-lifetime><start-date-time>2090-01-01T00:00:00Z</start-date-time>"
        "</send-lifetime></lifetime><crypto-algorithm>hmac-sha-256</crypto-algorithm>"
        "<key-string><keystring>secret number 2</keystring></key-string>"
    )
    with spine.netconf() as session:
        session.edit_config(target="candidate", config=key_xml(2, staged))
        session.commit(confirmed=True)
        assert patch(leaf, chain(key(2, send=span(in_seconds(-1))))).status_code == 204
        wait_until(lambda: link(spine)["neighbor"]["outer-key-id"] == 2, "key 2")
        assert link(spine)["flaps"] == 0
        session.cancel_commit()
    assert link(spine)["security"]["accept-key-id"] == [1]


def test_revoking_is_always_allowed_and_the_link_says_why_it_is_down(pair):
    leaf, _ = pair
    revoked = key(1, **{"keyturn-key-chain:revoked": True})
    assert patch(leaf, chain(revoked, key(2))).status_code == 204
    wait_until(lambda: "key 1 is revoked" in link(leaf).get("down-reason", ""), "the reason")
    assert link(leaf)["security"]["accept-key-id"] == [2]


def test_without_protection_the_change_goes_through_and_statistics_can_be_cleared(pair):
    leaf, spine = pair
    assert (
        patch(leaf, chain(key(1, "other")) | settings(protect_adjacencies=False)).status_code == 204
    )
    wait_until(lambda: counters(link(spine)["security"])["incorrect-outer-fingerprint"])
    leaf.http.delete(DATA + RIFT)
    used = f"{DATA}{CHAINS}/key-chain=c/key=1/keyturn-key-chain:packets-rejected"
    assert spine.http.get(used).json() != {"keyturn-key-chain:packets-rejected": "0"}

    def cleared():
        assert (
            spine.http.post("/restconf/operations/keyturn-rift:clear-statistics").status_code == 204
        )
        return not any(counters(link(spine)["security"]).values())

    wait_until(cleared)
    assert spine.http.get(used).json() == {"keyturn-key-chain:packets-rejected": "0"}
