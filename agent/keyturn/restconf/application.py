"""The FastAPI application. Whatever goes wrong, the client gets RESTCONF's form of an error."""

from collections.abc import Iterable

from fastapi import APIRouter, FastAPI, Request, Response
from starlette.exceptions import HTTPException

from keyturn.engine.errors import Tag, YangError
from keyturn.operations.access import Authenticator
from keyturn.restconf.errors import HttpError
from keyturn.restconf.login import PUBLIC, anonymous, logged_in
from keyturn.restconf.messages import READS, error_page, other_method, refusal
from keyturn.restconf.targets import DATA


def create_application(routers: Iterable[APIRouter], authenticator: Authenticator) -> FastAPI:
    application = FastAPI(
        routes=[route for router in routers for route in router.routes],
        exception_handlers={YangError: _refused, HTTPException: _unrouted, Exception: _failed},
        openapi_url=None,  # The description comes from the YANG modules, not from the routes.
        redirect_slashes=False,
    )
    application.state.authenticator = authenticator
    return application


async def _refused(request: Request, error: YangError) -> Response:
    exchange = await anonymous(request)
    # Some HTTP libraries ask for HTML too, and they must get RESTCONF's errors from its paths.
    is_person = exchange.header(b"sec-fetch-mode") == "navigate" or (
        "text/html" in exchange.header(b"accept") and not exchange.path.startswith("/restconf")
    )
    return error_page(error.bare()) if is_person else refusal(error.bare(), exchange.preferred)


async def _unrouted(request: Request, error: HTTPException) -> Response:
    """Only a user who has logged in learns which paths exist."""
    is_public = PUBLIC in getattr(request.scope.get("route"), "tags", ())
    try:
        exchange = await (anonymous if is_public else logged_in)(request)
        if error.status_code == 405:
            return other_method(exchange, READS)
        raise HttpError(404, f"There is no such resource. Data is under {DATA}.")
    except YangError as refused:
        return await _refused(request, refused)


async def _failed(request: Request, error: Exception) -> Response:
    fault = HttpError(500, "The server failed. Its log says where.", Tag.OPERATION_FAILED)
    return await _refused(request, fault)
