"""NETCONF's rpcs that need no session, and that no RESTCONF method stands for."""

from collections.abc import Awaitable, Callable

from keyturn.datastore.locks import Name
from keyturn.engine.errors import Tag
from keyturn.engine.tree import AnyData
from keyturn.operations.operations import Call, Operations
from keyturn.restconf.errors import HttpError

NETCONF_MODULES = ("ietf-netconf", "ietf-netconf-nmda", "ietf-netconf-monitoring", "notifications")

Output = dict[str, AnyData] | None


def _datastore(call: Call, role: str) -> Name:
    names = [leaf.name for leaf in call.input.get(call.path[-1].schema / role, ())]
    if len(names) != 1 or names[0] not in list(Name):
        raise HttpError(400, f'The {role} must name a datastore, as in {{"running": [null]}}.')
    return Name(names[0])


async def _commit(operations: Operations, call: Call) -> None:
    if call.input:
        message = "A confirmed commit needs a NETCONF session."
        raise HttpError(501, message, Tag.OPERATION_NOT_SUPPORTED)
    await operations.writes.commit(call.session)


async def _discard_changes(operations: Operations, call: Call) -> None:
    await operations.writes.discard(call.session)


async def _validate(operations: Operations, call: Call) -> None:
    await operations.writes.validate(call.session, _datastore(call, "source"))


async def _copy_config(operations: Operations, call: Call) -> None:
    await operations.writes.copy(
        call.session, _datastore(call, "source"), _datastore(call, "target")
    )


async def _get_schema(operations: Operations, call: Call) -> Output:
    given = {leaf.name: value for leaf, value in call.input.items()}
    if "identifier" not in given:
        raise HttpError(400, "Give a module's name as the identifier.", Tag.MISSING_ELEMENT)
    if "format" in given and given["format"].name != "yang":
        raise HttpError(400, "The only format is yang.")
    return {
        "data": AnyData(json=operations.library.text(given["identifier"], given.get("version")))
    }


NETCONF_RPCS: dict[str, Callable[[Operations, Call], Awaitable[Output]]] = {
    "ietf-netconf:commit": _commit,
    "ietf-netconf:discard-changes": _discard_changes,
    "ietf-netconf:validate": _validate,
    "ietf-netconf:copy-config": _copy_config,
    "ietf-netconf-monitoring:get-schema": _get_schema,
}
