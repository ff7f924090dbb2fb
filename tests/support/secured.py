"""The depot's operations with users and access control, in the test's own process."""

from contextlib import asynccontextmanager, closing
from functools import cache

import orjson
import pytest

import keyturn_models
from keyturn.datastore.datastores import Datastores
from keyturn.datastore.locks import Name
from keyturn.datastore.session import Session
from keyturn.datastore.store import Store
from keyturn.engine.codec.json_reader import JsonReader
from keyturn.engine.codec.json_writer import JsonWriter
from keyturn.engine.codec.xml_edit import read_edits
from keyturn.engine.codec.xml_reader import NETCONF, parse_xml
from keyturn.engine.compiler.loader import load_schema
from keyturn.engine.edit import Edit, Operation
from keyturn.engine.errors import YangError
from keyturn.engine.paths import parse_path
from keyturn.operations.operations import MODULES, Operations
from keyturn.operations.reads import Query
from keyturn.security import modules
from keyturn.security.directory import NodeDirectory
from keyturn.security.service import Security
from tests.support.depot import DEPOT_MODULES, MODELS, NAMESPACE

OWNER = Session("root", "restconf", is_owner=True)
NACM = "ietf-netconf-acm:nacm"
SYSTEM = "ietf-system:system"


@cache
def schema():
    return load_schema(
        [MODELS, *keyturn_models.search_path()],
        {**MODULES, **DEPOT_MODULES, **modules.MODULES, "ietf-netconf": ()},
        is_secret=lambda node: node.name == "pin" or modules.is_secret(node),
    )


def tree(members):
    return JsonReader(schema()).node(schema().root, members)


def path(text):
    return parse_path(schema(), text)


def users(*entries, **more):
    return {SYSTEM: {"authentication": {"user": list(entries), **more}}}


def rule(action, operations="*", **more):
    given = {name.replace("_", "-"): value for name, value in more.items()}
    return {"action": action, "access-operations": operations, **given}


def staff(*rules, **switches):
    """Return the users ann and bob in the group staff, with its rules, and cy in no group."""
    numbered = [{"name": str(number), **one} for number, one in enumerate(rules)]
    return users({"name": "ann"}, {"name": "bob"}, {"name": "cy"}) | {
        NACM: {
            "groups": {"group": [{"name": "staff", "user-name": ["ann", "bob"]}]},
            "rule-list": [{"name": "staff", "group": ["staff"], "rule": numbered}],
            **{name.replace("_", "-"): value for name, value in switches.items()},
        }
    }


def session(user):
    return user if isinstance(user, Session) else Session(user, "netconf", "192.0.2.7", 5)


class Secured:
    def __init__(self, operations, security):
        self.operations, self.authenticator = operations, security.authenticator
        self.writes, self.access = operations.writes, operations.access

    async def merge(self, members, user=OWNER, target=Name.RUNNING, how=Operation.MERGE):
        await self.writes.edit(session(user), target, [Edit((), how, tree(members))])

    async def delete(self, text, user=OWNER, target=Name.RUNNING):
        await self.writes.edit(session(user), target, [Edit(path(text), Operation.DELETE)])

    async def edit(self, user, xml, default=Operation.MERGE, target=Name.RUNNING):
        """Send the content of the depot container, as edit-config would."""
        config = f'<config xmlns:nc="{NETCONF}"><depot xmlns="{NAMESPACE}">{xml}</depot></config>'
        edits = read_edits(schema(), parse_xml(config.encode()), default)
        await self.writes.edit(session(user), target, edits)

    async def read(self, user=OWNER, source=Name.RUNNING):
        def encode(found):
            return orjson.loads(orjson.dumps(JsonWriter(schema()).children(schema().root, found)))

        return await self.operations.reads.filtered(session(user), Query(source), None, encode)

    def may_run(self, user, text):
        try:
            self.operations.authorize(session(user), path(text))
        except YangError as error:
            assert error.tag == "access-denied"
            return False
        return True


async def refusal(attempt):
    with pytest.raises(YangError) as caught:
        await attempt
    return caught.value


@asynccontextmanager
async def secured(directory, members=None, *, distinct_startup=False):
    """Yield a node whose first configuration is some members and the defaults."""
    with (
        closing(NodeDirectory(directory / "node")) as files,
        closing(Store(files.store, files.storage_key)) as store,
    ):
        datastores = Datastores(schema(), store, distinct_startup=distinct_startup)
        with closing(Operations(schema(), datastores)) as operations:
            security = Security(operations, files.path)
            await operations.start(security.first_configuration(tree(members or {})))
            yield Secured(operations, security)
