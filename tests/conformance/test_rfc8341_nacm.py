"""The default groups on a real node, over both protocols, and the ways round them."""

import re

import pytest

from harness.node import PASSWORD, Node
from harness.waiting import wait_until
from tests.support.keyed import chain, key, link_ends, rift
from tests.support.netconf import IETF, Client, bare, edit_config, get_config, text, texts
from tests.support.owner import CHAINS, DATA, USERS, member, patch, stored_keys, write
from tests.support.restconf import listening, notification

NACM = f"{DATA}/ietf-netconf-acm:nacm"
KEY = f"{CHAINS}/key-chain=c/key=1"
SECRET, WRONG = "secret number 1", "secret number 9"
GROUPS = {"operator": "key-operators", "monitor": "monitors"}
RUNNING_TO_CANDIDATE = (
    "<copy-config><target><candidate/></target><source><running/></source></copy-config>"
)


class Person:
    def __init__(self, node, name):
        self.http, self.netconf = node.client(name), Client(node.netconf_port, name, PASSWORD)


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    with Node(tmp_path_factory.mktemp("nacm") / "node") as node:
        for name, group in GROUPS.items():
            write(node.http, member(name, group))
        node.people = {name: Person(node, name) for name in ("admin", *GROUPS)}
        yield node
        for person in node.people.values():
            person.http.close()
            person.netconf.drop()


@pytest.fixture(autouse=True)
def admin(node):
    node.people["admin"].netconf.ok("<discard-changes/>")
    assert node.http.put(CHAINS, json=chain(key(1))).is_success
    return node.people["admin"]


@pytest.fixture
def operator(node):
    return node.people["operator"]


@pytest.fixture
def monitor(node):
    return node.people["monitor"]


@pytest.fixture(params=GROUPS)
def outsider(request, node):
    """Each user who may not read secrets."""
    return node.people[request.param]


def in_key(content, attributes="", top="key-chains"):
    return (
        f'<{top} xmlns="{IETF}key-chain"><key-chain><name>c</name><key{attributes}>'
        f"<key-id>1</key-id>{content}</key></key-chain></{top}>"
    )


def guess(secret, attributes=""):
    return f"<key-string><keystring{attributes}>{secret}</keystring></key-string>"


def secret_of(admin):
    return stored_keys(admin.http)[1]["key-string"]["keystring"]


def counters(admin):
    state = admin.http.get(f"{NACM}?content=nonconfig").json()["ietf-netconf-acm:nacm"]
    return [state[f"denied-{name}"] for name in ("operations", "data-writes", "notifications")]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("admin", {SECRET, "$6$", "rule-list", "check-value", "crypto-algorithm"}),
        ("operator", {"check-value", "crypto-algorithm"}),
        ("monitor", {"crypto-algorithm"}),
    ],
)
def test_each_group_reads_the_same_over_both_protocols(node, name, expected):
    person, marks = node.people[name], (SECRET, "$6$", "rule-list", "crypto-algorithm")
    state = f'<get><filter><key-chains-state xmlns="{IETF}key-chain"/></filter></get>'
    for config, state_text in (
        (bare(person.netconf.data(get_config())), bare(person.netconf.data(state))),
        (person.http.get(f"{DATA}?content=config").text, person.http.get(f"{CHAINS}-state").text),
    ):
        seen = {mark for mark in marks if mark in config}
        assert seen | {mark for mark in (SECRET, "check-value") if mark in state_text} == expected
        assert SECRET not in state_text


def test_a_filter_on_a_hidden_secret_tells_nothing(admin, outsider):
    def answers(person, secret):
        xpath = f'<filter type="xpath" xmlns:k="{IETF}key-chain" select="{{}}/k:key-id"/>'.format
        filters = (
            f"<filter>{in_key(guess(secret))}</filter>",
            xpath(f"//k:key[k:key-string/k:keystring='{secret}']"),
            xpath(f"//k:key[contains(., '{secret}')]"),
            xpath(f"//k:key[contains(string(/), '{secret}')]"),
        )
        sources = ("running", "candidate")
        return [bare(person.netconf.ask(get_config(s, f))) for s in sources for f in filters]

    assert answers(outsider, SECRET) == answers(outsider, WRONG)
    assert all(map(str.__ne__, answers(admin, SECRET), answers(admin, WRONG)))
    for top in ("key-chains", "key-chains-state"):
        asks = [f"<get><filter>{in_key(guess(s), top=top)}</filter></get>" for s in (SECRET, WRONG)]
        assert len({bare(outsider.netconf.ask(ask)) for ask in asks}) == 1


@pytest.mark.parametrize("target", ["running", "candidate"])
@pytest.mark.parametrize("operation", ["merge", "replace", "create", "delete", "remove"])
def test_a_written_guess_gets_the_same_answer_right_or_wrong(admin, outsider, target, operation):
    def answer(secret):
        write(admin.http, chain(key(1)))
        admin.netconf.ok("<discard-changes/>")
        before = outsider.http.get(f"{KEY}?content=config").headers["etag"]
        config = in_key(guess(secret, f' nc:operation="{operation}"'))
        replies = [
            outsider.netconf.ask(edit_config(config, target, options))
            for options in ("<test-option>test-only</test-option>", "")
        ]
        # Whether the candidate counts as modified shows in a lock.
        replies.append(outsider.netconf.ask("<lock><target><candidate/></target></lock>"))
        replies.append(outsider.netconf.ask("<unlock><target><candidate/></target></unlock>"))
        after = outsider.http.get(f"{KEY}?content=config").headers["etag"]
        return list(map(bare, replies)), before == after

    assert answer(SECRET) == answer(WRONG)


@pytest.mark.parametrize("method", ["PUT", "PATCH"])
def test_a_guess_shows_in_no_status_tag_timestamp_or_event(admin, operator, monitor, method):
    def traces(events, secret):
        write(admin.http, chain(key(1, "other")))
        write(admin.http, chain(key(1)))
        marks = [CHAINS, f"{CHAINS}/key-chain=c", KEY]
        stamp = f"{CHAINS}/key-chain=c/last-modified-timestamp"

        def look():
            tags = [operator.http.get(f"{mark}?content=config").headers["etag"] for mark in marks]
            return [*tags, operator.http.get(stamp).text]

        before, body = look(), {"ietf-key-chain:key": [key(1, secret)]}
        replies = [p.http.request(method, KEY, json=body) for p in (monitor, operator)]
        change = next(
            content["edit"]
            for _, content in map(notification, events)
            if content.get("changed-by", {}).get("username") == "operator"
        )
        return (
            [(r.status_code, r.text) for r in replies],
            list(map(str.__eq__, before, look())),
            change,
        )

    with listening(monitor.http, "/streams/NETCONF/json") as events:
        right = traces(events, SECRET)
        assert right == traces(events, WRONG)
    assert [status for status, _ in right[0]] == [403, 204] and not any(right[1])


def test_taking_a_guess_back_shows_no_more_than_writing_it(node, admin, operator):
    def traces(secret):
        write(admin.http, chain(key(1)))
        audited = (node.directory / "audit.log").read_text()
        operator.netconf.ok(edit_config(in_key(guess(secret)), "candidate"))
        operator.netconf.ok("<commit><confirmed/></commit>")
        stamp = operator.http.get(f"{CHAINS}/key-chain=c/last-modified-timestamp")
        operator.netconf.ok(edit_config(in_key(guess("another")), "candidate"))
        operator.netconf.ok("<cancel-commit/>")
        conflict = bare(operator.netconf.ask("<validate><source><candidate/></source></validate>"))
        operator.netconf.ok("<discard-changes/>")
        lines = (node.directory / "audit.log").read_text().removeprefix(audited).splitlines()
        return conflict, len(lines), operator.http.get(stamp.url).text == stamp.text

    assert traces(SECRET) == traces(WRONG)


def test_a_guess_at_a_key_in_use_is_refused_alike(node, operator, tmp_path):
    near, far = link_ends()
    with Node(tmp_path / "neighbor") as neighbor:
        write(neighbor.http, chain(key(1)) | rift(1, far))
        write(node.http, rift(0, near))
        link = f"{DATA}/keyturn-rift:rift/interface=if0/state"
        wait_until(lambda: "three-way" in node.http.get(link).text, "the adjacency")
        right, wrong = (patch(operator.http, chain(key(1, s))) for s in (SECRET, WRONG))
        write(node.http, chain(key(1)))
        node.http.delete(f"{DATA}/keyturn-rift:rift")
    assert (right.status_code, right.text) == (400, wrong.text)


def test_writing_back_a_chain_read_without_its_secrets_is_refused(admin, operator):
    seen = operator.http.get(f"{CHAINS}?content=config").json()
    entry = {"ietf-key-chain:key-chain": seen["ietf-key-chain:key-chains"]["key-chain"]}
    everything = operator.http.get(f"{DATA}?content=config").json()
    for url, body in ((CHAINS, seen), (f"{CHAINS}/key-chain=c", entry), (DATA, everything)):
        reply = operator.http.put(url, json=body)
        assert reply.status_code == 403 and "Use merge" in reply.text, reply.text
    bare_key = "<crypto-algorithm>hmac-sha-256</crypto-algorithm>"
    for attempt in (
        edit_config(in_key(bare_key, ' nc:operation="replace"')),
        edit_config(
            in_key(bare_key), "candidate", "<default-operation>replace</default-operation>"
        ),
        RUNNING_TO_CANDIDATE,
    ):
        assert "would erase" in text(
            operator.netconf.refused(attempt, "access-denied"), "error-message"
        )
    assert secret_of(admin) == SECRET


def test_the_candidate_neither_shows_a_secret_nor_carries_a_change_past_the_rules(admin, outsider):
    eve = f'<system xmlns="{IETF}system"><authentication><user><name>eve</name></user>'
    admin.netconf.ok(edit_config(in_key(guess(WRONG)), "candidate"))
    admin.netconf.ok(edit_config(f"{eve}</authentication></system>", "candidate"))
    assert "secret" not in bare(outsider.netconf.data(get_config("candidate")))
    candidate = outsider.http.get("/restconf/ds/ietf-datastores:candidate")
    assert candidate.is_success and "secret" not in candidate.text
    outsider.netconf.refused("<commit/>", "access-denied")
    assert outsider.http.post("/restconf/operations/ietf-netconf:commit").status_code == 403
    back = "<copy-config><target><running/></target><source><candidate/></source></copy-config>"
    outsider.netconf.refused(back, "access-denied")
    assert secret_of(admin) == SECRET and admin.http.get(f"{USERS}=eve").status_code == 404


def test_only_administrators_manage_users_rules_key_wrap_and_sessions(admin, outsider):
    before = counters(admin)
    for members in (
        member("operator", "administrators"),
        member("eve", "monitors"),
        {"ietf-netconf-acm:nacm": {"enable-nacm": False}},
        {"ietf-key-chain:key-chains": {"aes-key-wrap": {"enable": False}}},
        rift(0, link_ends()[0]),
    ):
        assert patch(outsider.http, members).status_code == 403
    kill = f"<kill-session><session-id>{admin.netconf.id}</session-id></kill-session>"
    outsider.netconf.refused(kill, "access-denied")
    assert [now - then for then, now in zip(before, counters(admin), strict=True)] == [1, 5, 0]


def test_a_monitor_cannot_get_in_the_way(monitor):
    for operation in ("<lock><target><running/></target></lock>", "<discard-changes/>"):
        monitor.netconf.refused(operation, "access-denied")
    clear = "/restconf/operations/keyturn-rift:clear-statistics"
    assert monitor.http.post(clear).status_code == 403
    assert monitor.http.delete(KEY).status_code == 403


def test_a_key_operator_adds_and_retires_keys(admin, operator):
    write(operator.http, chain(key(2)))
    operator.netconf.ok(edit_config(in_key("", ' nc:operation="delete"'), "candidate"))
    operator.netconf.ok("<commit/>")
    assert stored_keys(admin.http).keys() == {2}
    assert stored_keys(admin.http)[2]["key-string"] == {"keystring": "secret number 2"}


def test_rules_on_operations_and_notifications_bind_both_protocols_at_once(node, admin):
    write(admin.http, member("guest", "guests"))
    rules = [
        {"name": "a", "notification-name": "netconf-config-change", "action": "deny"},
        {"name": "b", "rpc-name": "edit-config", "action": "deny"},
        {"name": "c", "path": "/ietf-key-chain:key-chains/key-chain[name='c']", "action": "deny"},
        {"name": "d", "path": "/ietf-key-chain:key-chains", "action": "permit"},
    ]
    guests = {"rule-list": [{"name": "guests", "group": ["guests"], "rule": rules}]}
    guest, before = Person(node, "guest"), counters(admin)
    with guest.netconf, guest.http, listening(guest.http, "/streams/NETCONF/json") as events:
        guest.netconf.ok(
            '<create-subscription xmlns="urn:ietf:params:xml:ns:netconf:notification:1.0"/>'
        )
        write(admin.http, {"ietf-netconf-acm:nacm": guests} | chain(key(1), name="d"))
        Client(node.netconf_port, "admin", PASSWORD).drop()
        assert notification(next(events))[0].endswith(":netconf-session-start")
        assert "netconf-session-start" in bare(guest.netconf.notification())

        guest.netconf.refused(edit_config(""), "access-denied")
        assert patch(guest.http, chain(key(2), name="d")).status_code == 403
        assert texts(guest.netconf.data("<get/>"), "key-chain/name") == ["d"]
        assert guest.http.get(f"{CHAINS}-state/key-chain=c").status_code == 404
        assert set(re.findall(r'chain="(\w)"', guest.http.get("/metrics").text)) <= {"d"}
    assert [now - then for then, now in zip(before, counters(admin), strict=True)] == [2, 0, 2]


def test_replacing_everything_without_users_locks_nobody_out(node, admin):
    assert admin.http.put(DATA, json={"ietf-restconf:data": chain(key(5))}).status_code == 204
    admin.netconf.ok(
        "<copy-config><target><running/></target><source><config/></source></copy-config>"
    )
    assert admin.http.delete(f"{USERS}=admin").status_code >= 400
    for name in ("admin", *GROUPS):
        with node.client(name) as client:
            assert client.get("/restconf").status_code == 200
    assert "key-chain" not in bare(node.people["monitor"].netconf.data(get_config()))
