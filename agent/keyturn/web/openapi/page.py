"""The page around Swagger UI. It loads nothing from other hosts."""

from collections.abc import Iterable

POLICY = b"default-src 'self'; img-src 'self' data:; base-uri 'none'; frame-ancestors 'none'"
FIRST_MODULE = "ietf-key-chain"


def page(module: str, modules: Iterable[str]) -> str:
    """One module at a time, since Swagger UI is slow with thousands of operations."""
    links = " ".join(
        f"<b>{name}</b>" if name == module else f'<a href="?module={name}">{name}</a>'
        for name in sorted(modules)
    )
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<title>keyturn: {module}</title><link rel="icon" href="status/icon.svg">'
        '<link rel="stylesheet" href="docs/swagger-ui.css">'
        '<link rel="stylesheet" href="docs/page.css">'
        '<nav aria-label="Pages"><a href="./">Status</a> '
        f'<a href="openapi.json">OpenAPI document</a> <a href="yang/{module}.yang">YANG source</a>'
        f'</nav><nav aria-label="Modules">{links}</nav>'
        f'<main id="api" data-document="openapi.json?module={module}"></main>'
        '<script src="docs/swagger-ui-bundle.js"></script><script src="docs/page.js"></script>'
        "</html>"
    )
