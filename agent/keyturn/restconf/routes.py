"""Which resource answers a request."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import orjson

from keyturn.datastore.session import Session
from keyturn.operations.operations import Operations
from keyturn.restconf.bodies import Bodies
from keyturn.restconf.discovery import SCHEMAS, Discovery, host_meta
from keyturn.restconf.editing import Editing
from keyturn.restconf.errors import HttpError
from keyturn.restconf.invocation import OPERATIONS, Invocation
from keyturn.restconf.limits import Limits
from keyturn.restconf.messages import READS, Handler, Request, Response, other_method
from keyturn.restconf.openapi.service import OpenApi
from keyturn.restconf.retrieval import Retrieval
from keyturn.restconf.stamps import Stamps
from keyturn.restconf.static import static_file, static_folder
from keyturn.restconf.streams import STREAMS, Streams
from keyturn.restconf.targets import DATA, DATASTORES, parse_target
from keyturn.subscriptions.service import Subscriptions

Metrics = Callable[[Session], Awaitable[bytes]]
Health = Callable[[], Awaitable[tuple[bool, Mapping[str, Any]]]]

_STATUS_PAGE = Path(__file__).with_name("status")

_KNOWN_TARGETS = 2048
_LONGEST_KNOWN_PATH = 512


@dataclass(frozen=True)
class Route:
    handler: Handler
    public: bool = False


def _read_only(handler: Handler, *, public: bool = False) -> Route:
    async def guarded(request: Request) -> Response:
        return await handler(request) if request.method in READS else other_method(request, READS)

    return Route(guarded, public)


async def _not_found(request: Request) -> Response:
    raise HttpError(404, f"There is no such resource. Data is under {DATA}.")


async def _metrics(metrics: Metrics, request: Request) -> Response:
    media_type = b"text/plain; version=0.0.4; charset=utf-8"
    return Response(200, await metrics(request.session), media_type)


async def _health(health: Health, request: Request) -> Response:
    healthy, report = await health()
    return Response(200 if healthy else 503, orjson.dumps(report), b"application/json")


class Routes:
    def __init__(
        self,
        operations: Operations,
        subscriptions: Subscriptions,
        limits: Limits,
        metrics: Metrics | None,
        health: Health | None,
    ) -> None:
        stamps, bodies = Stamps(operations.datastores), Bodies(operations.schema, limits)
        operations.join(stamps)
        self.discovery = discovery = Discovery(operations)
        streams = Streams(operations.schema, subscriptions, limits)
        self._retrieval = Retrieval(operations, stamps)
        self._editing = Editing(operations, stamps, bodies)
        self._invocation = Invocation(operations, bodies, streams)
        openapi = OpenApi(operations.schema)
        self._target = partial(parse_target, operations)
        self._known_target = lru_cache(_KNOWN_TARGETS)(self._target)
        self._exact = {
            "/.well-known/host-meta": _read_only(host_meta, public=True),
            "/.well-known/host-meta.json": _read_only(host_meta, public=True),
            "/restconf": _read_only(discovery.root),
            "/restconf/yang-library-version": _read_only(discovery.library_version),
            OPERATIONS: _read_only(discovery.operations),
            "/openapi.json": _read_only(openapi.document),
            "/docs": _read_only(openapi.page),
            DATA: Route(self._data),
        }
        page = {"": static_file(_STATUS_PAGE / "index.html")}
        page |= static_folder(_STATUS_PAGE / "assets", "/status")
        self._exact |= {path: _read_only(handler) for path, handler in page.items()}
        if metrics:
            self._exact["/metrics"] = _read_only(partial(_metrics, metrics))
        if health:
            self._exact["/health"] = _read_only(partial(_health, health), public=True)
        self._below = {
            f"{DATA}/": Route(self._data),
            f"{DATASTORES}/": Route(self._data),
            f"{OPERATIONS}/": Route(self._invocation.rpc),
            f"{SCHEMAS}/": _read_only(discovery.schema),
            f"{STREAMS}/": _read_only(streams.get),
        }

    def find(self, path: str) -> Route:
        if route := self._exact.get(path.removesuffix("/")):
            return route
        for prefix, route in self._below.items():
            if path.startswith(prefix):
                return route
        return Route(_not_found)

    async def _data(self, request: Request) -> Response:
        parse = self._known_target if len(request.path) <= _LONGEST_KNOWN_PATH else self._target
        target = parse(request.path)
        if request.method not in target.methods:
            return other_method(request, target.methods, target.why_read_only)
        if request.method in READS:
            return await self._retrieval.get(request, target)
        if target.is_action:
            return await self._invocation.invoke(request, target.path)
        return await self._editing.edit(request, target)
