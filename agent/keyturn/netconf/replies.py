"""`<rpc-reply>` and `<rpc-error>` (RFC 6241 4.2, 4.3)."""

import re

from lxml import etree

from keyturn.engine.codec.xml_reader import NETCONF, split_tag
from keyturn.engine.codec.xml_writer import attribute, declarations, escape
from keyturn.engine.errors import Tag, YangError
from keyturn.engine.paths import Path, format_xml_path

YANG = "urn:ietf:params:xml:ns:yang:1"
OK = b"<ok/>"

_XML = "http://www.w3.org/XML/1998/namespace"
_YANG_INFO = ("non-unique", "missing-choice")
_MESSAGE_ID = re.compile(
    rb"""<(?:[\w.-]+:)?rpc\s[^<>]*?(?<=\s)message-id\s*=\s*(["'])([ !#-%(-;=?-~]*)\1"""
)
_SEARCHED_BYTES = 4096


def echoed_attributes(rpc: etree._Element) -> str:
    """Return the attributes and prefix declarations that a reply must repeat."""
    declared = rpc.nsmap
    declared.pop(None, None)
    if not declared and rpc.keys() == ["message-id"]:
        return attribute("message-id", rpc.values()[0])
    prefixes = {uri: f"{prefix}:" for prefix, uri in declared.items()} | {_XML: "xml:", "": ""}
    parts = [attribute(f"xmlns:{prefix}", uri) for prefix, uri in declared.items()]
    for tag, value in rpc.items():
        namespace, name = split_tag(tag)
        parts.append(attribute(prefixes[namespace] + name, value))
    return "".join(parts)


def salvaged_attributes(message: bytes) -> str:
    """Return the message-id of a request that cannot be parsed, which its sender waits for."""
    found = _MESSAGE_ID.search(message, 0, _SEARCHED_BYTES)
    return attribute("message-id", found[2].decode()) if found else ""


def rpc_reply(attributes: str, content: bytes) -> bytes:
    return b"".join(
        (f'<rpc-reply xmlns="{NETCONF}"{attributes}>'.encode(), content, b"</rpc-reply>")
    )


def rpc_error(error: YangError, *, base_1_1: bool) -> bytes:
    tag = error.tag
    if tag is Tag.MALFORMED_MESSAGE and not base_1_1:  # RFC 6241 appendix A
        tag = Tag.OPERATION_FAILED
    parts = [
        _element("error-type", error.layer),
        _element("error-tag", tag),
        _element("error-severity", "error"),
    ]
    if error.app_tag:
        parts.append(_element("error-app-tag", error.app_tag))
    if error.path:
        parts.append(_element("error-path", error.path))
    parts.append(_element("error-message", error.message, ' xml:lang="en"'))
    if error.info:
        details = (
            _element(name, value, attribute("xmlns", YANG) if name in _YANG_INFO else "")
            for name, value in error.info.items()
        )
        parts.append(f"<error-info>{''.join(details)}</error-info>")
    return f"<rpc-error>{''.join(parts)}</rpc-error>".encode()


def _element(name: str, value: str | Path, attributes: str = "") -> str:
    if not isinstance(value, str):
        value, prefixes = format_xml_path(value)
        attributes += declarations(prefixes)
    return f"<{name}{attributes}>{escape(value)}</{name}>"
