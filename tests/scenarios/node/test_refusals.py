"""What a node refuses, where ignoring it would mislead or lose something."""

import pytest
from ncclient.operations import RPCError
from ncclient.xml_ import to_ele

from harness.node import Node
from keyturn.datastore.locks import Name
from keyturn.engine.errors import YangError
from keyturn.operations.reads import Query
from tests.support.keyed import SESSION, agent_in, chain, in_process, key, patch

NETCONF = "urn:ietf:params:xml:ns:netconf:base:1.0"
CHAIN = "/restconf/data/ietf-key-chain:key-chains/key-chain=c"
FAULTY = """
from keyturn.api import Component, PreparedChange

class Faulty(Component):
    def prepare(self, commit):
        return PreparedChange(lambda: int("a secret")) if commit.session else None
"""


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    with Node(tmp_path_factory.mktemp("refusals") / "node") as node:
        yield node


@pytest.mark.parametrize(
    "body",
    [
        '<get xmlns="{}" depth="1"/>',
        '<get xmlns="{}"><filter kind="xpath"/></get>',
        '<get-config xmlns="{}"><source><running all="1"/></source></get-config>',
        '<edit-config xmlns="{}"><target><running/></target>'
        '<config operation="delete"/></edit-config>',
        '<clear-statistics xmlns="urn:keyturn:yang:rift" all="1"/>',
    ],
)
def test_an_attribute_that_would_be_ignored_is_refused(node, body):
    with node.netconf() as session, pytest.raises(RPCError) as refusal:
        session.dispatch(to_ele(body.format(NETCONF)))
    assert refusal.value.tag == "unknown-attribute"


def test_a_copy_without_secrets_is_not_current_once_its_reader_may_see_them(node):
    def join(group):
        user = {"name": "kim", "password": "$0$kim-password"}
        groups = {"groups": {"group": [{"name": group, "user-name": ["kim"]}]}}
        node.merge(
            {
                "ietf-system:system": {"authentication": {"user": [user]}},
                "ietf-netconf-acm:nacm": groups,
            }
        )

    node.merge(chain(key(1)))
    join("key-operators")
    with node.client("kim", "kim-password") as kim:
        blind = kim.get(f"{CHAIN}?content=config")
        tag = blind.headers["etag"]
        assert "secret number" not in blind.text
        assert kim.get(f"{CHAIN}?content=config", headers={"If-None-Match": tag}).status_code == 304
        join("administrators")
        assert (
            "secret number"
            in kim.get(f"{CHAIN}?content=config", headers={"If-None-Match": tag}).text
        )
        assert kim.put(CHAIN, content=blind.content, headers={"If-Match": tag}).status_code == 412


def test_a_commit_that_cannot_be_applied_stops_the_node_which_says_why(tmp_path):
    (tmp_path / "faulty.py").write_text(FAULTY)
    with Node(tmp_path / "node", "--component", f"{tmp_path}/faulty.py:Faulty") as node:
        assert "The node is stopping" in patch(node, chain(key(1))).text
        assert node.process.wait(30) == 1
    assert "Faulty could not put a commit in force" in node.log and "literal" not in node.log
    with Node(tmp_path / "node") as node:
        assert node.http.get(CHAIN).status_code == 200


@in_process
async def test_operations_without_an_access_control_refuse_everything(tmp_path):
    async with agent_in(tmp_path) as agent:
        operations = agent.operations
        operations.guard.control = None
        for request in (
            operations.reads.filtered(SESSION, Query(), None, repr),
            operations.writes.lock(SESSION, Name.RUNNING),
            operations.writes.commit(SESSION),
            agent.merge(chain(key(1))),
        ):
            with pytest.raises(YangError, match="no access control"):
                await request
