"""Refusals: their status codes and their bodies (RFC 8040 section 7)."""

import re
from collections.abc import Sequence
from typing import Any

from keyturn.engine.codec.xml_reader import NETCONF
from keyturn.engine.codec.xml_writer import attribute, declarations, escape
from keyturn.engine.errors import Layer, Tag, YangError
from keyturn.engine.paths import Path, format_path, format_xml_path
from keyturn.restconf.media import Encoding, document

Headers = Sequence[tuple[bytes, bytes]]

_STATUS = {
    Tag.IN_USE: 409,
    Tag.TOO_BIG: 413,
    Tag.ACCESS_DENIED: 403,
    Tag.LOCK_DENIED: 409,
    Tag.RESOURCE_DENIED: 409,
    Tag.ROLLBACK_FAILED: 500,
    Tag.DATA_EXISTS: 409,
    Tag.DATA_MISSING: 409,
    Tag.OPERATION_NOT_SUPPORTED: 501,
}
_YANG = "urn:ietf:params:xml:ns:yang:1"
_INFO_NAMESPACES = {"missing-choice": _YANG, "non-unique": _YANG}
_NOT_TEXT = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class HttpError(YangError):
    """A refusal whose status code does not follow from its tag."""

    def __init__(
        self,
        status: int,
        message: str,
        tag: Tag = Tag.INVALID_VALUE,
        path: Path = (),
        headers: Headers = (),
    ) -> None:
        super().__init__(tag, message, path, layer=Layer.PROTOCOL)
        self.status = status
        self.headers = headers


def too_busy(cause: str) -> HttpError:
    headers = [(b"retry-after", b"5")]
    return HttpError(503, f"{cause} Try again shortly.", Tag.RESOURCE_DENIED, headers=headers)


def status_of(error: YangError) -> int:
    if isinstance(error, HttpError):
        return error.status
    if error.tag is Tag.OPERATION_FAILED:
        # Broken constraints have an app-tag (RFC 7950 15). The rest are the server's failures.
        return 412 if error.app_tag else 500
    if error.tag is Tag.DATA_MISSING and error.edit is not None:
        return 404  # What the request names is missing, not what its data needs or refers to.
    if error.app_tag and ":no-such-subscription" in error.app_tag:
        return 404  # RFC 8650 3.3
    return _STATUS.get(error.tag, 400)


def _text(text: str) -> str:
    """Return text, which may repeat a client's, in characters that both encodings can carry."""
    return _NOT_TEXT.sub("\ufffd", text)


def _leaves(error: YangError) -> dict[str, str | Path]:
    leaves: dict[str, str | Path | None] = {
        "error-type": error.layer.value,
        "error-tag": error.tag.value,
        "error-app-tag": error.app_tag,
        "error-path": error.path,
        "error-message": error.message,
    }
    return {name: value for name, value in leaves.items() if value}


def _json_value(value: str | Path) -> str:
    return _text(value if isinstance(value, str) else format_path(value))


def errors_json(error: YangError) -> dict[str, Any]:
    """Return the content of an `errors` container."""
    entry: dict[str, Any] = {name: _json_value(value) for name, value in _leaves(error).items()}
    if error.info:
        entry["error-info"] = {name: _json_value(value) for name, value in error.info.items()}
    return {"error": [entry]}


def _element(name: str, value: str | Path, namespace: str | None = None) -> str:
    text, prefixes = (value, {}) if isinstance(value, str) else format_xml_path(value)
    own = attribute("xmlns", namespace) if namespace else ""
    return f"<{name}{own}{declarations(prefixes)}>{escape(_text(text))}</{name}>"


def errors_xml(error: YangError) -> str:
    """Return the content of an `errors` element."""
    leaves = "".join(_element(name, value) for name, value in _leaves(error).items())
    info = "".join(
        _element(name, value, _INFO_NAMESPACES.get(name, NETCONF))
        for name, value in error.info.items()
    )
    return f"<error>{leaves}{f'<error-info>{info}</error-info>' if info else ''}</error>"


def errors_document(error: YangError, encoding: Encoding) -> bytes:
    return document(encoding, "errors", errors_json(error), errors_xml(error))
