"""All that a protocol server may ask of the node."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from typing import Any

from keyturn.datastore.commit import Participant
from keyturn.datastore.datastores import Datastores
from keyturn.datastore.locks import Name
from keyturn.datastore.session import Session
from keyturn.engine.content import assemble
from keyturn.engine.errors import Layer, Tag, YangError
from keyturn.engine.paths import Path
from keyturn.engine.schema import Features, Schema, SchemaNode
from keyturn.engine.tree import Node, build
from keyturn.engine.view import StateProviders
from keyturn.operations import base_events
from keyturn.operations.access import AccessControl, Guard
from keyturn.operations.events import Events
from keyturn.operations.library import Library
from keyturn.operations.memory import HeapTrimmer
from keyturn.operations.reads import Query, Reads
from keyturn.operations.sessions import Sessions
from keyturn.operations.writes import Writes

MODULES: Features = {"ietf-yang-library": (), "ietf-datastores": (), base_events.MODULE: ()}


@dataclass(frozen=True)
class Call:
    """One invocation of an rpc or action."""

    session: Session
    path: Path
    input: Node


Handler = Callable[[Call], Awaitable[Mapping[str, Any] | None]]
"""Returns the output, as `tree.build` takes it, or raises YangError."""


class Operations:
    """Made and used on the event loop.

    Before `start`, the node's parts register here: `join` for commits, `state` for state,
    `handlers` for rpcs and actions, and `access` for access control. Every call names its session,
    and is authorised here.
    """

    def __init__(self, schema: Schema, datastores: Datastores) -> None:
        self.schema = schema
        self.datastores = datastores
        self.guard = guard = Guard(schema)
        self.state = StateProviders()
        self.handlers: dict[SchemaNode, Handler] = {}
        self.events = Events(asyncio.get_running_loop())
        self.library = Library(schema, datastores.names, self.state)
        announcer = base_events.BaseEvents(schema, self.events)
        self.reads = Reads(schema, datastores, self.state, guard)
        self.writes = Writes(datastores, guard, self.visible, announcer)
        self.sessions = Sessions(self.writes, guard, announcer)
        self.heap_trimmer = HeapTrimmer()
        datastores.running.participants.append(announcer)

    @property
    def access(self) -> AccessControl:
        return self.guard()

    @access.setter
    def access(self, control: AccessControl) -> None:
        self.guard.control = control

    def join(self, participant: Participant) -> None:
        # The announcer stays last: it wakes the event loop, which would contend with the rest.
        self.datastores.running.participants.insert(-1, participant)

    async def start(self, initial: Node | None = None) -> None:
        await self.writes.run(lambda: self.datastores.start(initial))

    def close(self) -> None:
        self.heap_trimmer.close()
        self.reads.close()
        self.writes.close()

    def visible(self, session: Session, source: Name) -> Node:
        view = self.reads.view(session, Query(source))
        return assemble(view, [view.root])

    def authorize(self, session: Session, path: Path) -> None:
        """Lets a protocol refuse a request before it has spent time on reading it."""
        self.access.check_operation(session, path)

    async def invoke(self, session: Session, path: Path, parameters: Node) -> Node:
        """Run the rpc or action at the end of a path, and return its output."""
        operation = path[-1].schema
        self.authorize(session, path)
        running = self.datastores.running
        running.validator.validate_operation(running.current.tree, path, parameters)
        if (handler := self.handlers.get(operation)) is None or operation.output is None:
            message = f"Nothing on this node carries out {operation.qualified}."
            raise YangError(Tag.OPERATION_NOT_SUPPORTED, message, path, layer=Layer.PROTOCOL)
        return build(operation.output, await handler(Call(session, path, parameters)) or {})
