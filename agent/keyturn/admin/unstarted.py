"""Makes a node's store, or changes it, with all the checks that the node makes when it starts."""

import asyncio
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from keyturn.admin.place import AdminError
from keyturn.admin.stopped import edits_of, owner
from keyturn.components.settings import Settings, StartError
from keyturn.daemon.first_commit import check_startable
from keyturn.daemon.node import assembled, serving
from keyturn.datastore.commit import Commit
from keyturn.engine.edit import apply_edits
from keyturn.engine.paths import Step
from keyturn.engine.tree import build
from keyturn.security.audit import AuditLog


def store(settings: Settings, merge: Mapping[str, Any], remove: Sequence[str] = ()) -> None:
    """Raises YangError, and what the directory and the store do."""

    async def work() -> None:
        with assembled(settings) as node:
            running = node.operations.datastores.running
            old, edits = running.stored.tree, edits_of(node.operations.schema, merge, remove)
            tree = apply_edits(old, edits)
            for component in node.components if running.store.is_new else ():
                tree = component.first_configuration(tree)
            check_startable(node, tree := running.settled(old, tree))
            running.save(tree)
            AuditLog(settings.directory).saved(Commit(old, tree, owner()))

    asyncio.run(work())


def adopt(settings: Settings, daemon: str) -> list[str]:
    """Run the node for as long as it takes to import a daemon's keys. Return what it says."""

    async def work() -> list[str]:
        with assembled(replace(settings, netconf_port=0, restconf_port=0)) as node:
            async with serving(node):
                rpc = node.operations.schema / "keyturn-daemons:import-keys"
                given = build(rpc, {"daemon": daemon})
                output = await node.operations.invoke(owner(), (Step(rpc),), given)
        return [note for notes in output.values() for note in notes]

    try:
        return asyncio.run(work())
    except StartError as error:
        raise AdminError(str(error)) from None
