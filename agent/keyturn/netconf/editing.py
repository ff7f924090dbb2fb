"""The operations that change, lock and commit datastores, and those that end sessions."""

from collections.abc import Sequence
from functools import partial

from keyturn.datastore.confirmation import Confirm
from keyturn.datastore.locks import Name
from keyturn.engine.codec.xml_edit import read_edits
from keyturn.engine.edit import Edit, Operation, apply_edits
from keyturn.engine.errors import Tag, YangError
from keyturn.engine.tree import NOTHING, Node
from keyturn.netconf.caller import Caller, Decode, Work
from keyturn.netconf.parameters import Parameters, refusal

_MOST_ERRORS = 32
"""continue-on-error starts again after each error, so it gives up after this many."""


def _edits(given: Parameters) -> list[Edit]:
    default = Operation(given.value("default-operation", Operation.MERGE))
    return read_edits(given.schema, given.config(), default)


def _edit_config(caller: Caller, given: Parameters) -> Work:
    target, test = given.place("target").datastore(), given.value("test-option")
    persevere = given.value("error-option") == "continue-on-error"
    return partial(_edit, caller, "edit-config", target, _edits(given), test, persevere)


def _edit_data(caller: Caller, given: Parameters) -> Work:
    operation = "ietf-netconf-nmda:edit-data"
    return partial(_edit, caller, operation, given.datastore(), _edits(given), None, False)


async def _edit(
    caller: Caller,
    operation: str,
    target: Name,
    edits: Sequence[Edit],
    test: str | None,
    persevere: bool,
) -> None:
    """Unless told to test it, the candidate may be invalid until its commit (RFC 7950 8.3.3)."""
    errors: list[YangError] = []
    while True:
        try:
            await caller.operations.writes.edit(
                caller.session,
                target,
                edits,
                operation=operation,
                validate=test == "test-then-set",
                dry_run=test == "test-only",
            )
            break
        except YangError as error:
            errors.append(error)
            if not persevere or error.edit is None or len(errors) == _MOST_ERRORS:
                if persevere:
                    error.message += " None of the request was applied."
                break
            failed = edits[error.edit].path
            edits = [edit for edit in edits if edit.path[: len(failed)] != failed]
    if errors:
        raise ExceptionGroup("edits failed", errors)


def _source(given: Parameters) -> Name | Node:
    source = given.place("source")
    if "config" not in source:
        return source.datastore()
    return apply_edits(NOTHING, read_edits(given.schema, source.config(), Operation.REPLACE))


def _copy_config(caller: Caller, given: Parameters) -> Work:
    given.value("with-defaults")  # It means nothing between datastores (RFC 6243 4.5.1).
    target = given.place("target").datastore()
    return partial(caller.operations.writes.copy, caller.session, _source(given), target)


def _validate(caller: Caller, given: Parameters) -> Work:
    if (source := _source(given)) is Name.OPERATIONAL:
        message = "Only a configuration datastore can be validated."
        raise refusal(Tag.INVALID_VALUE, message, "datastore")
    return partial(caller.operations.writes.validate, caller.session, source)


def _delete_config(caller: Caller, given: Parameters) -> Work:
    target = given.place("target").datastore()
    return partial(caller.operations.writes.delete, caller.session, target)


def _lock(caller: Caller, given: Parameters) -> Work:
    return partial(caller.operations.writes.lock, caller.session, given.place("target").datastore())


def _unlock(caller: Caller, given: Parameters) -> Work:
    target = given.place("target").datastore()
    return partial(caller.operations.writes.unlock, caller.session, target)


def _commit(caller: Caller, given: Parameters) -> Work:
    confirm = None
    if given.value("confirmed"):
        confirm = Confirm(given.value("confirm-timeout", Confirm.timeout), given.value("persist"))
    elif "confirm-timeout" in given or "persist" in given:
        # Whoever sends these expects a way back, which a plain commit does not leave.
        message = "confirm-timeout and persist belong to a confirmed commit. Add <confirmed/>."
        raise refusal(Tag.MISSING_ELEMENT, message, "confirmed")
    persist_id = given.value("persist-id")
    return partial(caller.operations.writes.commit, caller.session, confirm, persist_id)


def _cancel_commit(caller: Caller, given: Parameters) -> Work:
    persist_id = given.value("persist-id")
    return partial(caller.operations.writes.cancel_commit, caller.session, persist_id)


def _discard_changes(caller: Caller, given: Parameters) -> Work:
    return partial(caller.operations.writes.discard, caller.session)


def _close_session(caller: Caller, given: Parameters) -> Work:
    return caller.close


def _kill_session(caller: Caller, given: Parameters) -> Work:
    given.element("session-id")
    return partial(caller.operations.sessions.kill, given.value("session-id"), caller.session)


OPERATIONS: dict[str, Decode] = {
    "ietf-netconf:edit-config": _edit_config,
    "ietf-netconf:copy-config": _copy_config,
    "ietf-netconf:delete-config": _delete_config,
    "ietf-netconf:validate": _validate,
    "ietf-netconf:lock": _lock,
    "ietf-netconf:unlock": _unlock,
    "ietf-netconf:commit": _commit,
    "ietf-netconf:cancel-commit": _cancel_commit,
    "ietf-netconf:discard-changes": _discard_changes,
    "ietf-netconf:close-session": _close_session,
    "ietf-netconf:kill-session": _kill_session,
    "ietf-netconf-nmda:edit-data": _edit_data,
}
