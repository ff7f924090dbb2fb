"""Media types, and the choice between JSON and XML (RFC 8040 5.2)."""

from enum import Enum
from functools import lru_cache
from typing import Any

import orjson

NAMESPACE = "urn:ietf:params:xml:ns:yang:ietf-restconf"


class Encoding(Enum):
    JSON = "json"
    XML = "xml"


JSON, XML = Encoding.JSON, Encoding.XML

_READABLE = {
    f"{stem}{encoding.value}": encoding
    for encoding in Encoding
    for stem in ("application/yang-data+", "application/yang-patch+", "application/")
} | {"text/xml": XML}


def data_type(encoding: Encoding) -> bytes:
    return b"application/yang-data+json" if encoding is JSON else b"application/yang-data+xml"


def split_type(field: str) -> tuple[str, dict[str, str]]:
    """Return a media type and its parameters, in lower case."""
    name, *parameters = field.lower().split(";")
    pairs = (parameter.partition("=") for parameter in parameters)
    return name.strip(), {key.strip(): value.strip(' \t"') for key, _, value in pairs}


def encoding_of(content_type: str) -> Encoding | None:
    return _READABLE.get(split_type(content_type)[0])


def weight(accept: str, *names: str) -> tuple[float, int]:
    """Return how much an Accept field wants a type with these names, and how exactly it says so."""
    best = (-1, 0.0)
    for item in accept.split(",") if accept.strip() else ["*/*"]:
        name, parameters = split_type(item)
        ranges = ("*/*", names[0].partition("/")[0] + "/*")
        exactness = 2 if name in names else ranges.index(name) if name in ranges else None
        if exactness is not None:
            best = max(best, (exactness, _quality(parameters.get("q", "1"))))
    return best[1], best[0]


def _quality(text: str) -> float:
    try:
        return min(1.0, max(0.0, float(text)))
    except ValueError:
        return 1.0


@lru_cache(64)
def negotiate(accept: str, content_type: str) -> Encoding | None:
    """Return a reply's encoding, or None if neither will do. A tie goes to the request's."""
    own = encoding_of(content_type) or JSON
    weights = {
        encoding: weight(accept, *(name for name, its in _READABLE.items() if its is encoding))
        for encoding in (own, *Encoding)
    }
    if "text/html" in accept and weights[JSON][0]:
        return JSON  # A browser asks for XML next, but shows only JSON without a download.
    best = max(weights, key=weights.__getitem__)
    return best if weights[best][0] else None


def document(encoding: Encoding, name: str, members: Any, content: str) -> bytes:
    """Return a node of ietf-restconf, from its value in JSON or its content in XML."""
    if encoding is JSON:
        return orjson.dumps({f"ietf-restconf:{name}": members})
    return f'<{name} xmlns="{NAMESPACE}">{content}</{name}>'.encode()
