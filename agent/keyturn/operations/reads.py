"""Reading: from a query to the data that its author may see."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

from keyturn.datastore.datastores import Datastores
from keyturn.datastore.locks import Name
from keyturn.datastore.session import Session
from keyturn.engine.budget import Budget, OverBudget
from keyturn.engine.content import Fields, assemble, content
from keyturn.engine.entries import Entries
from keyturn.engine.paths import Path, Step
from keyturn.engine.schema import LEAF_LIST, LIST, Schema
from keyturn.engine.subtree import FilterNode, select_subtree
from keyturn.engine.tree import Annotated, Annotation, Node, count_entries
from keyturn.engine.view import Cursor, Defaults, StateProviders, View
from keyturn.engine.xpath.expression import XPath
from keyturn.operations.access import Guard

T = TypeVar("T")
Filter = Sequence[FilterNode] | XPath | None

_QUICK_ENTRIES = 100
"""A read of more list entries than this leaves the event loop, so that it delays nobody."""


@dataclass(frozen=True)
class Query:
    """`<get>` and a default GET read OPERATIONAL, which has state and never has secrets."""

    source: Name = Name.OPERATIONAL
    config: bool = True
    state: bool = True
    secrets: bool = True
    """False keeps secrets out of a configuration datastore too."""
    defaults: Defaults = Defaults.EXPLICIT
    default_mark: Annotation | None = None
    """Written on values that are there by default: report-all-tagged, or an origin."""
    origin: Annotation | None = None
    """Written on the outermost configuration nodes of a resource."""
    depth: int | None = None
    tree: Node | None = None
    """An earlier content of the source, to read in place of its present one."""
    memo: Mapping[object, Any] = field(default_factory=dict)
    """What state providers should know of this request."""
    operation: str | None = None
    """The rpc that entitles to this read, if it is neither get nor get-config."""


def select(view: View, chosen: Filter) -> Iterable[Cursor]:
    if chosen is None:
        return [view.root]
    return chosen.select(view.root) if isinstance(chosen, XPath) else select_subtree(view, chosen)


class Reads:
    """Each read takes `encode`, so that a large reply is also encoded off the event loop."""

    def __init__(
        self,
        schema: Schema,
        datastores: Datastores,
        state: StateProviders,
        guard: Guard,
    ) -> None:
        self._schema = schema
        self._datastores = datastores
        self._state = state
        self._guard = guard
        self._threads = ThreadPoolExecutor(2, "reader")

    def view(self, session: Session, query: Query) -> View:
        operational = query.source is Name.OPERATIONAL
        return View(
            self._schema,
            self._datastores.version(query.source).tree if query.tree is None else query.tree,
            config=query.config,
            state=self._state if operational and query.state else None,
            secrets=query.secrets and not operational,
            gate=self._guard().gate(session),
            defaults=query.defaults,
            default_mark=query.default_mark,
            memo=dict(query.memo),
        )

    async def filtered(
        self, session: Session, query: Query, chosen: Filter, encode: Callable[[Node], T]
    ) -> T:
        """Encode the tree, from the root, that a filter selects. None selects all."""

        def read(view: View) -> T:
            return encode(assemble(view, _weighed(view, select(view, chosen)), query.depth))

        return await self._run(session, query, read, slow=isinstance(chosen, XPath))

    async def resource(
        self,
        session: Session,
        query: Query,
        path: Path,
        encode: Callable[[Any], T],
        fields: Fields | None = None,
    ) -> T:
        """Encode the value at a path, which is None where there is nothing to see.

        A last step without a key gives all entries. A leaf that is not set gives its default
        (RFC 8040 3.5.4), and an empty non-presence container gives an empty node.
        """

        def read(view: View) -> T:
            found = _weighed(view, view.find(path)) or _implied(view, path)
            values = {c.key: content(c, query.depth, fields) for c in found}
            value = _joined(path, {key: v for key, v in values.items() if v is not None})
            if value is None and found and found[0].schema.is_implicit:
                value = Node()
            if value is not None and query.origin:
                value = _with_origin(path, value, query.origin)
            return encode(value)

        return await self._run(session, query, read, slow=False)

    async def _run(
        self, session: Session, query: Query, read: Callable[[View], T], *, slow: bool
    ) -> T:
        usual = "get" if query.source is Name.OPERATIONAL else "get-config"
        self._guard.authorize(session, query.operation or usual)
        if not slow:
            view = self.view(session, query)
            view.budget = Budget(_QUICK_ENTRIES)
            try:
                return read(view)
            except OverBudget:
                pass
        loop, job = asyncio.get_running_loop(), partial(read, self.view(session, query))
        return await loop.run_in_executor(self._threads, job)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)


def _weighed(view: View, cursors: Iterable[Cursor]) -> list[Cursor]:
    found = list(cursors)
    if budget := view.budget:
        for cursor in found:
            budget.spend(count_entries(cursor.schema, cursor.value, budget.left))
    return found


def _implied(view: View, path: Path) -> list[Cursor]:
    """Return what a path names only by default: a default value, or an empty container."""
    if view.fills_defaults:
        return []
    filled = replace(view, defaults=Defaults.REPORT_ALL)
    found = filled.find(path)
    for cursor in found:
        cursor.view = view
    return found


def _with_origin(path: Path, value: Any, origin: Annotation) -> Any:
    if not path:
        return Node({top: _with_origin((Step(top),), its, origin) for top, its in value.items()})
    return Annotated(value, origin) if path[-1].schema.config else value


def _joined(path: Path, values: dict[Any, Any]) -> Any:
    if not values or not path or path[-1].key is not None:
        return next(iter(values.values()), None)
    kind = path[-1].schema.kind
    if kind is LIST:
        return Entries.of(values, ordered=True)
    if kind is LEAF_LIST:
        items, first = tuple(key[0] for key in values), next(iter(values.values()))
        return Annotated(items, first.annotation) if isinstance(first, Annotated) else items
    return values[None]
