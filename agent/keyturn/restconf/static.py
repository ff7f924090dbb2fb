"""Pages that come with keyturn, and their scripts and styles."""

from functools import cache, partial
from pathlib import Path

from keyturn.restconf.messages import Handler, Request, Response

_MEDIA_TYPES = {
    ".css": b"text/css; charset=utf-8",
    ".html": b"text/html; charset=utf-8",
    ".js": b"text/javascript; charset=utf-8",
    ".svg": b"image/svg+xml",
}
_HEADERS = (
    # The browser itself then refuses other hosts, inline scripts, and markup made from strings.
    (
        b"content-security-policy",
        b"default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        b"require-trusted-types-for 'script'",
    ),
    (b"x-content-type-options", b"nosniff"),
)


def static_file(file: Path) -> Handler:
    """Return the handler of one file, which is read when it is first asked for."""
    return partial(_serve, file)


def static_folder(folder: Path, prefix: str) -> dict[str, Handler]:
    """Return a handler for each file, by its path. No request's text ever names a file."""
    files = (file for file in folder.iterdir() if file.suffix in _MEDIA_TYPES)
    return {f"{prefix}/{file.name}": static_file(file) for file in files}


@cache
def _read(file: Path) -> bytes:
    return file.read_bytes()


async def _serve(file: Path, request: Request) -> Response:
    return Response(200, _read(file), _MEDIA_TYPES[file.suffix], _HEADERS)
