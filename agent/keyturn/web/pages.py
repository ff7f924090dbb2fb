"""The status page, and its scripts and styles."""

from pathlib import Path

from fastapi import APIRouter
from fastapi.responses import FileResponse

from keyturn.restconf.login import LoggedIn
from keyturn.restconf.messages import READS

_STATUS_PAGE = Path(__file__).with_name("status")
_MEDIA_TYPES = {
    ".css": "text/css",
    ".html": "text/html",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    # The browser itself then refuses other hosts, inline scripts, and markup made from strings.
    "content-security-policy": "default-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'; require-trusted-types-for 'script'",
    "x-content-type-options": "nosniff",
    "accept-ranges": "none",
}


def serve_file(router: APIRouter, path: str, file: Path) -> None:
    """Each file has a route of its own, so no request's text ever names a file."""

    async def send_file(request: LoggedIn) -> FileResponse:
        return FileResponse(file, headers=_HEADERS, media_type=_MEDIA_TYPES[file.suffix])

    router.add_api_route(path, send_file, methods=[*READS])


def status_page() -> APIRouter:
    router = APIRouter()
    serve_file(router, "/", _STATUS_PAGE / "index.html")
    for file in (_STATUS_PAGE / "assets").iterdir():
        if file.suffix in _MEDIA_TYPES:
            serve_file(router, f"/status/{file.name}", file)
    return router
