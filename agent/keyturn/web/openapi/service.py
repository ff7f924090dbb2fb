"""The answers to /openapi.json and /docs."""

import asyncio
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

import orjson
from fastapi import APIRouter, Response

from keyturn.engine.errors import quote
from keyturn.engine.schema import Schema
from keyturn.restconf.errors import HttpError
from keyturn.restconf.login import LoggedIn
from keyturn.restconf.messages import READS, Exchange, reply
from keyturn.restconf.query import parse_query
from keyturn.web.openapi.page import FIRST_MODULE, POLICY, page
from keyturn.web.openapi.resources import Resource, resources
from keyturn.web.pages import serve_file

_SWAGGER_FILES = ("swagger-ui-bundle.js", "swagger-ui.css")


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
        swagger = find_spec("swagger_ui")
        assert swagger is not None and swagger.origin is not None
        bundled = [Path(swagger.origin).with_name("static") / name for name in _SWAGGER_FILES]
        for file in (*bundled, *Path(__file__).with_name("assets").glob("page.*")):
            serve_file(self.router, f"/docs/{file.name}", file)

    async def document(self, request: LoggedIn) -> Response:
        from keyturn.web.openapi.document import document

        body = await self._make(
            request, lambda _, found: orjson.dumps(document(self._schema, found))
        )
        return reply(200, body, b"application/json")

    async def page(self, request: LoggedIn) -> Response:
        def render(module: str | None, _: list[Resource]) -> bytes:
            modules = {each.module for each in resources(self._schema)}
            return page(module or FIRST_MODULE, modules).encode()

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
