"""/metrics and /health."""

from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse

from keyturn.monitoring.service import Monitor
from keyturn.restconf.login import PUBLIC, LoggedIn
from keyturn.restconf.messages import READS


def monitoring(monitor: Monitor) -> APIRouter:
    router = APIRouter()

    @router.api_route("/metrics", methods=[*READS])
    async def metrics(request: LoggedIn) -> Response:
        text = await monitor.metrics(request.session)
        return Response(text, media_type="text/plain; version=0.0.4; charset=utf-8")

    @router.api_route("/health", methods=[*READS], tags=[PUBLIC])
    async def health() -> Response:
        is_healthy, report = await monitor.health()
        return JSONResponse(report, 200 if is_healthy else 503)

    return router
