"""The configuration that a node starts with: the stored one, and what `--config` adds to it."""

import json
import logging
from collections.abc import Collection
from typing import Any

from keyturn.components.component import NodeContext
from keyturn.components.settings import StartError
from keyturn.daemon.config_file import read_config_file
from keyturn.engine.errors import YangError
from keyturn.engine.schema import CONTAINER, LIST, SchemaNode
from keyturn.engine.tree import NOTHING, Node, is_void

log = logging.getLogger("keyturn.daemon")
_SEEN = "modules"
"""The note that lists the user's modules with which the store has been in force."""


async def put_in_force(node: NodeContext, *, is_new: bool) -> None:
    """Raises StartError."""
    operations, file = node.operations, node.settings.config
    schema, running = operations.schema, operations.datastores.running
    own = {name for name, it in schema.modules.items() if it.implemented and not it.built_in}
    seen = set(json.loads(running.notes.get(_SEEN, "[]")))
    unseen = own - seen
    initial = None
    if is_new:
        initial = read_config_file(schema, file) if file else NOTHING
        for component in node.components:
            initial = component.first_configuration(initial)
    elif file and unseen and (_SEEN in running.notes or not _is_valid(node)):
        # A store without the note may have seen them all, and had their data deleted on purpose.
        log.info("%s supplies the data of %s", file, ", ".join(sorted(unseen)))
        initial = _grafted(running.stored.tree, read_config_file(schema, file), unseen)
    elif file:
        log.info("%s is not read, as the store already holds a configuration", file)
    try:
        await operations.start(initial)
    except YangError as error:
        source = file if file and initial is not None else "the stored configuration"
        hint = ""
        if not is_new and (new := {step.schema.module.name for step in error.path} & unseen):
            way = f"Add its data to {file}" if file else "Give its data with --config FILE"
            hint = f" The module {min(new)} is new to this store. {way}."
        raise StartError(f"{source} cannot be put in force: {error}{hint}") from None
    if unseen or _SEEN not in running.notes:
        operations.writes.save_notes({_SEEN: json.dumps(sorted(own | seen))})


def check_startable(node: NodeContext, tree: Node) -> None:
    """Raise the YangError that would stop a start, but for what only the real process can know."""
    try:
        node.operations.datastores.running.check_at_start(tree)
    except YangError as error:
        if error.app_tag != "cannot-install-routes":
            raise


def _is_valid(node: NodeContext) -> bool:
    running = node.operations.datastores.running
    try:
        running.validator.validate(running.stored.tree, None)
    except YangError:
        return False
    return True


def _grafted(stored: Node, given: Node, modules: Collection[str]) -> Node:
    """Return `stored` with those nodes of some modules which `given` has and it lacks."""
    result = Node(stored)
    for child, value in given.items():
        if child not in stored and child.module.name in modules:
            result[child] = value
        elif not is_void(child, below := _below(child, stored.get(child), value, modules)):
            result[child] = below
    return result


def _below(schema: SchemaNode, stored: Any, given: Any, modules: Collection[str]) -> object:
    if schema.kind is CONTAINER and (stored is not None or schema.is_implicit):
        return _grafted(stored or NOTHING, given, modules)
    if schema.kind is LIST and stored:
        shared = (key for key in given if key in stored)
        return stored.update({k: _grafted(stored.get(k), given.get(k), modules) for k in shared})
    return stored
