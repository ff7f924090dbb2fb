"""The answers to /openapi.json and /docs."""

import asyncio
from collections.abc import Callable

import orjson
from fastapi import APIRouter, Response

from keyturn.engine.errors import quote
from keyturn.engine.schema import Schema
from keyturn.restconf.errors import HttpError
from keyturn.restconf.login import LoggedIn
from keyturn.restconf.messages import READS, Exchange, reply
from keyturn.restconf.query import parse_query
from keyturn.web.openapi.resources import Resource, resources


class OpenApi:
    """Each answer is made when it is asked for, off the event loop, one at a time.

    The code that makes it is imported then too, which spares the node's start.
    """

    def __init__(self, schema: Schema) -> None:
        self._schema = schema
        self._one_at_a_time = asyncio.Lock()
        self.router = APIRouter()
        self.router.add_api_route("/openapi.json", self.document, methods=[*READS])
        self.router.add_api_route("/docs", self.page, methods=[*READS])

    async def document(self, request: LoggedIn) -> Response:
        from keyturn.web.openapi.document import document

        body = await self._make(request, lambda _, found: orjson.dumps(document(found)))
        return reply(200, body, b"application/json")

    async def page(self, request: LoggedIn) -> Response:
        from keyturn.web.openapi.page import POLICY, index_page, module_page

        def render(module: str | None, found: list[Resource]) -> bytes:
            return (module_page(module, found) if module else index_page(found)).encode()

        headers = [(b"content-security-policy", POLICY)]
        return reply(200, await self._make(request, render), b"text/html; charset=utf-8", headers)

    async def _make(
        self, request: Exchange, render: Callable[[str | None, list[Resource]], bytes]
    ) -> bytes:
        module = parse_query(request.query, ("module",)).get("module")

        def make() -> bytes:
            found = [one for one in resources(self._schema) if module in (None, one.module)]
            if not found:
                raise HttpError(404, f"No module {quote(module)} has resources. /docs lists them.")
            return render(module, found)

        async with self._one_at_a_time:
            return await asyncio.to_thread(make)
