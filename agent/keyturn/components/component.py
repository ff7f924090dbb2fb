"""A part of a node, and what it is given to work with."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import orjson

from keyturn.components.handover import Handover
from keyturn.components.settings import Settings
from keyturn.datastore.commit import Participant
from keyturn.engine.codec.json_writer import JsonWriter
from keyturn.engine.content import content
from keyturn.engine.schema import Features, Schema
from keyturn.engine.tree import Node
from keyturn.engine.view import Defaults, View
from keyturn.operations.operations import Operations
from keyturn.security.directory import NodeDirectory

_Part = TypeVar("_Part", bound="Component")


@dataclass(frozen=True)
class NodeContext:
    settings: Settings
    directory: NodeDirectory
    operations: Operations
    """Has the schema, and takes providers of `state` and `handlers` of rpcs."""
    components: list[Component] = field(default_factory=list)
    handover: Handover = field(default_factory=Handover)

    def add(self, kind: type[_Part]) -> _Part:
        self.components.append(component := kind(self))
        self.operations.join(component)
        return component

    def find(self, kind: type[_Part]) -> _Part:
        """Return a component that comes earlier in the node's list."""
        return next(each for each in self.components if isinstance(each, kind))


class Component(Participant):
    """Made on the event loop, in the order of the node's list. Override what you need.

    It takes part in every commit through the methods of `Participant`.
    """

    modules: ClassVar[Features] = {}
    """The standard or built-in YANG modules that it implements, each with its features."""
    yang_files: ClassVar[Sequence[Path]] = ()
    """Modules of its own."""

    @classmethod
    def modules_for(cls, settings: Settings) -> Features:
        return cls.modules

    def __init__(self, node: NodeContext) -> None:
        self.node = node

    def first_configuration(self, tree: Node) -> Node:
        """Return what is to fill an empty store, given what the operator supplied."""
        return tree

    async def start(self) -> None:
        """Get ready for the first commit. May raise StartError."""

    async def serve(self) -> str | None:
        """Open to the outside, now that the configuration is in force. May raise StartError.

        What this returns goes into the line `keyturn ready`.
        """
        return None

    async def stop(self) -> None:
        """Undo `start` and `serve`. Components stop in reverse order."""


@dataclass(frozen=True)
class Configuration:
    """One version of a configuration datastore."""

    schema: Schema
    tree: Node

    def get(self, top: str) -> Any:
        """Return `module:name` as the JSON of RFC 7951 with its defaults, or else None."""
        node = self.schema / top
        found = View(self.schema, self.tree, defaults=Defaults.REPORT_ALL).root.select(node)
        members = [
            orjson.loads(orjson.dumps(JsonWriter(self.schema).object(node, value)))
            for value in map(content, found)
            if value is not None
        ]
        return members if node.keys else next(iter(members), None)
