"""Operational state, which providers compute only when a reader asks for it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from keyturn.engine.schema import SchemaNode
from keyturn.engine.tree import Node

if TYPE_CHECKING:
    from keyturn.engine.view import Cursor

Provider = Callable[["Cursor"], Mapping[str, Any] | Node]
"""Returns state children of one configured node, in the form that `tree.build` takes.

The cursor has that node's stored `value`, its `key` and its `parent`; `cursor.view.now` and
`cursor.view.memo` are shared by the whole read. A provider may be called on any thread.
"""

Keeper = Callable[["Cursor", Callable[[], Node | None]], Node | None]
"""Returns the whole content of one node: from the function that computes it, or from memory.

Content depends on the view's settings and on the cursor's gate; equal gates hide the same.
"""


class StateProviders:
    """Says who computes each of the outermost `config false` nodes."""

    def __init__(self) -> None:
        self.by_node: dict[SchemaNode, Provider] = {}
        self.keepers: dict[SchemaNode, Keeper] = {}

    def provide(self, parent: SchemaNode, names: Iterable[str], provider: Provider) -> None:
        """Register the provider of some children of the root, a container or a list's entries.

        It is called once for each instance of `parent` of which one of them is wanted.
        """
        for name in names:
            self.by_node[parent / name] = provider
