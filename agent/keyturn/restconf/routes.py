"""RESTCONF's routes. The schema decides what a path to data means, so one route takes them all."""

from functools import lru_cache, partial

from fastapi import APIRouter, Response

from keyturn.operations.access import Authenticator
from keyturn.operations.operations import Operations
from keyturn.restconf.bodies import Bodies
from keyturn.restconf.discovery import SCHEMAS, Discovery, host_meta
from keyturn.restconf.editing import Editing
from keyturn.restconf.invocation import OPERATIONS, Invocation
from keyturn.restconf.limits import Limits
from keyturn.restconf.login import PUBLIC, LoggedIn
from keyturn.restconf.messages import READS, other_method
from keyturn.restconf.retrieval import Retrieval
from keyturn.restconf.stamps import Stamps
from keyturn.restconf.streams import STREAMS, Streams
from keyturn.restconf.targets import DATA, DATASTORES, parse_target
from keyturn.subscriptions.service import Subscriptions

_KNOWN_TARGETS = 2048
_LONGEST_KNOWN_PATH = 512


class Routes:
    def __init__(
        self,
        operations: Operations,
        subscriptions: Subscriptions,
        authenticator: Authenticator,
        limits: Limits,
    ) -> None:
        stamps, bodies = Stamps(operations), Bodies(operations.schema, limits)
        operations.join(stamps)
        self.discovery = discovery = Discovery(operations)
        streams = Streams(operations.schema, subscriptions, authenticator, limits)
        self._retrieval = Retrieval(operations, stamps)
        self._editing = Editing(operations, stamps, bodies)
        self._invocation = Invocation(operations, bodies, streams)
        self._target = partial(parse_target, operations)
        self._known_target = lru_cache(_KNOWN_TARGETS)(self._target)

        self.router = APIRouter()
        # With no methods a route takes any, and says itself which of them its target allows.
        any_method = partial(self.router.add_api_route, methods=[], operation_id="any")
        for path in (f"{DATA}/{{path:path}}", DATA, f"{DATASTORES}/{{path:path}}"):
            any_method(path, self._data)
        any_method(f"{OPERATIONS}/{{name:path}}", self._invocation.rpc)
        read = partial(self.router.add_api_route, methods=[*READS])
        read("/.well-known/host-meta", host_meta, tags=[PUBLIC])
        read("/.well-known/host-meta.json", host_meta, tags=[PUBLIC])
        read("/restconf", discovery.root)
        read("/restconf/yang-library-version", discovery.library_version)
        read(OPERATIONS, discovery.operations)
        read(f"{SCHEMAS}/{{file:path}}", discovery.schema)
        read(f"{STREAMS}/{{stream:path}}", streams.get)

    async def _data(self, request: LoggedIn) -> Response:
        parse = self._known_target if len(request.path) <= _LONGEST_KNOWN_PATH else self._target
        target = parse(request.path)
        if request.method not in target.methods:
            return other_method(request, target.methods, target.why_read_only)
        if request.method in READS:
            return await self._retrieval.get(request, target)
        if target.is_action:
            return await self._invocation.invoke(request, target.path)
        return await self._editing.edit(request, target)
