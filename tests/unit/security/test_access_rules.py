"""RFC 8341's procedures, and what is added so that a write confirms no guess."""

import pytest

from keyturn.datastore.locks import Name
from keyturn.engine.edit import Operation
from keyturn.engine.errors import YangError
from keyturn.engine.paths import format_path
from keyturn.engine.view import OPEN
from tests.support.keyed import in_process
from tests.support.secured import NACM, SYSTEM, path, refusal, rule, secured, session, staff, users

BAYS = [{"name": "ann", "door": 1, "pin": "1111"}, {"name": "bob", "door": 2, "pin": "2222"}]
DEPOT = {"depot:depot": {"name": "north", "bay": BAYS, "stops": ["x", "y"], "volts": 110}}
BAY = "/depot:depot/bay"
WRITE = "create update delete"


def bays(data):
    return data.get("depot:depot", {}).get("bay")


@pytest.mark.parametrize(
    ("rules", "switches", "expected"),
    [
        ([], {}, [{"name": "ann", "door": 1}, {"name": "bob", "door": 2}]),
        ([], {"enable_nacm": False}, BAYS),
        ([], {"read_default": "deny"}, None),
        ([rule("permit", "read", path="/")], {"read_default": "deny"}, BAYS),
        ([rule("permit", "read", module_name="depot")], {}, BAYS),
        ([rule("permit", "read", path=BAY)], {"read_default": "deny"}, None),
        ([rule("deny", "read", path=BAY), rule("permit")], {}, None),
        ([rule("permit"), rule("deny", "read", path=BAY)], {}, BAYS),
        ([rule("deny", WRITE, path=BAY), rule("permit")], {}, BAYS),
        ([rule("deny", module_name="other", path=BAY), rule("permit")], {}, BAYS),
        ([rule("deny", "read", rpc_name="*"), rule("permit")], {}, BAYS),
        ([rule("deny", path=f"{BAY}[name='ann']"), rule("permit")], {}, BAYS[1:]),
        ([rule("permit", path=f"{BAY}[name=$USER]"), rule("deny", path=BAY)], {}, BAYS[:1]),
        ([rule("deny", path=f"{BAY}/name")], {}, None),
        ([rule("deny", path="/depot:depot/*")], {}, None),
        (
            [rule("permit", path=f"{BAY}[name='bob']/pin"), rule("deny", path=f"{BAY}/door")],
            {},
            [{"name": "ann"}, {"name": "bob", "pin": "2222"}],
        ),
    ],
)
@in_process
async def test_the_first_matching_rule_decides_a_read(tmp_path, rules, switches, expected):
    async with secured(tmp_path, DEPOT | staff(*rules, **switches)) as node:
        assert bays(await node.read("ann")) == expected


@in_process
async def test_rules_and_password_hashes_are_hidden_by_default(tmp_path):
    async with secured(tmp_path, staff()) as node:
        assert "$6$" in str(await node.read("admin"))
        seen = await node.read("ann")
        assert NACM not in seen and "$6$" not in str(seen) and "admin" in str(seen[SYSTEM])
        assert "$6$" not in str(await node.read("admin", Name.OPERATIONAL))
        assert node.access.gate(session("admin")) is OPEN


@in_process
async def test_a_list_for_all_groups_passes_over_a_user_in_none(tmp_path):
    everybody = {"name": "all", "group": ["*"], "rule": [{"name": "r", **rule("deny", path=BAY)}]}
    async with secured(tmp_path, DEPOT | staff()) as node:
        await node.merge({NACM: {"rule-list": [everybody]}})
        assert bays(await node.read("ann")) is None
        assert bays(await node.read("cy"))
        assert (await refusal(node.read("nobody"))).tag == "access-denied"


@in_process
async def test_operations_actions_and_notifications_have_rules_and_counters(tmp_path):
    rules = [
        rule("deny", "exec", rpc_name="dispatch"),
        rule("permit", "exec", module_name="ietf-netconf", rpc_name="kill-session"),
        rule("deny", "read", notification_name="arrived"),
        rule("deny", "read", path=f"{BAY}[name='bob']"),
        rule("deny", "exec", path=f"{BAY}[name='c']/sweep"),
    ]
    async with secured(tmp_path, DEPOT | staff(*rules)) as node:
        verdicts = {
            "/depot:dispatch": (False, True),
            "/ietf-netconf:kill-session": (True, False),
            "/ietf-netconf:delete-config": (False, False),
            "/keyturn-system:change-storage-key": (False, False),
            f"{BAY}[name='ann']/sweep": (True, True),
            f"{BAY}[name='bob']/sweep": (False, True),
            f"{BAY}[name='c']/sweep": (False, True),
        }
        for text, expected in verdicts.items():
            assert (node.may_run("ann", text), node.may_run("cy", text)) == expected, text
        arrived = path("/depot:arrived")
        assert [node.access.may_receive(session(u), arrived) for u in ("ann", "cy")] == [0, 1]
        await refusal(node.edit("ann", "<name>south</name>"))
        state = (await node.read("admin", Name.OPERATIONAL))[NACM]
        counts = [state[f"denied-{n}"] for n in ("operations", "data-writes", "notifications")]
        assert counts == [8, 1, 1]

        await node.merge({NACM: {"exec-default": "deny"}})
        assert not node.may_run("cy", "/ietf-netconf:get")
        assert node.may_run("cy", "/ietf-netconf:close-session")


@pytest.mark.parametrize("granted", ["create", "update", "delete"])
@in_process
async def test_each_kind_of_write_needs_its_own_right(tmp_path, granted):
    attempts = {
        "create": "<bay><name>new</name><door>9</door></bay>",
        "update": "<bay><name>ann</name><door>8</door></bay>",
        "delete": '<bay nc:operation="delete"><name>bob</name></bay>',
    }
    async with secured(tmp_path, DEPOT | staff(rule("permit", granted, path=BAY))) as node:
        for kind, xml in attempts.items():
            if kind == granted:
                await node.edit("ann", xml)
            else:
                assert (await refusal(node.edit("ann", xml))).tag == "access-denied"
        await node.edit("ann", "<name>north</name>")  # Changes nothing, so needs nothing.


@in_process
async def test_a_denied_node_cannot_be_made_or_removed_with_its_parent(tmp_path):
    rules = [rule("deny", WRITE, path=f"{BAY}/door"), rule("permit")]
    async with secured(tmp_path, DEPOT | staff(*rules)) as node:
        await node.edit("ann", "<bay><name>new</name></bay>")
        for attempt in (
            node.edit("ann", "<bay><name>newer</name><door>5</door></bay>"),
            node.delete(f"{BAY}[name='bob']", "ann"),
            node.delete("/depot:depot", "ann"),
        ):
            assert (await refusal(attempt)).path[-1].schema.name == "door"


@in_process
async def test_a_case_that_gives_way_to_another_needs_no_right(tmp_path):
    async with secured(tmp_path, DEPOT | staff(rule("permit", path="/depot:depot/panels"))) as node:
        await node.edit("ann", "<panels>3</panels>")
        assert "volts" not in (await node.read())["depot:depot"]


@in_process
async def test_write_default_does_not_open_users_rules_or_secrets(tmp_path):
    async with secured(tmp_path, DEPOT | staff(write_default="permit")) as node:
        await node.edit("ann", "<name>south</name>")
        for attempt in (
            node.merge(users({"name": "eve"}), "ann"),
            node.merge({NACM: {"enable-nacm": False}}, "ann"),
            node.edit("ann", "<bay><name>ann</name><pin>0000</pin></bay>"),
        ):
            assert (await refusal(attempt)).tag == "access-denied"


GUESSES = [
    "<bay><name>bob</name><pin>{pin}</pin></bay>",
    "<bay><name>bob</name><door>{door}</door></bay>",
    "<bay><name>{name}</name></bay>",
    "<stops>{stop}</stops>",
    *(
        f'<bay nc:operation="{operation}"><name>{{name}}</name></bay>'
        for operation in ("create", "delete", "remove", "replace")
    ),
    '<bay><name>{name}</name><pin nc:operation="delete"/></bay>',
    '<bay><name>{name}</name><pin nc:operation="create">{pin}</pin></bay>',
]


@pytest.mark.parametrize("default", [Operation.MERGE, Operation.NONE])
@in_process
async def test_right_and_wrong_guesses_at_hidden_data_get_the_same_answer(tmp_path, default):
    hidden = [rule("deny", path=BAY), rule("deny", path="/depot:depot/stops")]
    right = {"pin": "2222", "door": 2, "name": "bob", "stop": "x"}
    wrong = {"pin": "9999", "door": 7, "name": "zed", "stop": "z"}

    async def answer(xml, values):
        try:
            await node.edit("ann", xml.format(**values), default)
        except YangError as error:
            return error.tag, error.message, [step.schema for step in error.path]
        return None

    async with secured(tmp_path, DEPOT | staff(*hidden)) as node:
        for xml in GUESSES:
            assert await answer(xml, right) == await answer(xml, wrong), xml
        assert (await node.read())["depot:depot"] == DEPOT["depot:depot"]


@pytest.mark.parametrize("target", [Name.RUNNING, Name.CANDIDATE])
@in_process
async def test_a_blind_write_is_a_change_even_when_it_is_right(tmp_path, target):
    async with secured(tmp_path, DEPOT | staff(rule("permit", WRITE, path=BAY))) as node:
        for user, changes in (("admin", False), ("ann", True), ("ann", True)):
            before = node.operations.datastores.version(target).tag
            await node.edit(user, "<bay><name>bob</name><pin>2222</pin></bay>", target=target)
            assert (node.operations.datastores.version(target).tag != before) is changes


@in_process
async def test_a_replace_may_not_erase_what_its_author_cannot_see(tmp_path):
    rules = [rule("deny", "read", path=f"{BAY}[name='bob']"), rule("permit", WRITE)]
    replace = '<bay nc:operation="replace"><name>ann</name>{}</bay>'.format
    async with secured(tmp_path, DEPOT | staff(*rules)) as node:
        error = await refusal(node.edit("ann", replace("<door>1</door>")))
        assert (error.app_tag, error.path[-1].schema.name) == ("hidden-data-erased", "pin")

        error = await refusal(node.edit("ann", "<name>south</name>", Operation.REPLACE))
        assert format_path(error.path) == BAY, "the hidden entry's key must not be told"
        error = await refusal(node.writes.copy(session("ann"), Name.RUNNING, Name.CANDIDATE))
        assert error.app_tag == "hidden-data-erased"
        assert bays(await node.read()) == BAYS

        await node.edit("ann", replace("<pin>3333</pin>"))
        await node.edit("ann", replace('<pin nc:operation="delete"/>'))
        assert bays(await node.read())[0] == {"name": "ann"}


@in_process
async def test_a_commit_needs_the_rights_to_what_others_put_in_the_candidate(tmp_path):
    async with secured(tmp_path, DEPOT | staff(rule("permit", path=BAY))) as node:
        await node.edit("admin", "<name>south</name>", target=Name.CANDIDATE)
        assert (await refusal(node.writes.commit(session("ann")))).tag == "access-denied"
        await node.merge({NACM: {"enable-nacm": False}}, "admin", Name.CANDIDATE)
        assert NACM not in await node.read("ann", Name.CANDIDATE)


@pytest.mark.parametrize(
    "text",
    [
        "/depot:depot/bays",
        f"{BAY}[door='1']",
        f"{BAY}/slot[row='many']",
        "//depot:bay",
        "/depot:dispatch",
        f"{BAY} | /depot:values",
    ],
)
@in_process
async def test_a_rule_that_could_never_match_is_refused(tmp_path, text):
    async with secured(tmp_path) as node:
        error = await refusal(node.merge(staff(rule("deny", path=text))))
        assert (error.tag, error.path[-1].schema.name) == ("invalid-value", "path")
