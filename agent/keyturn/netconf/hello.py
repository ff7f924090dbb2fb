"""The exchange of capabilities (RFC 6241 8.1)."""

from keyturn.datastore.locks import Name
from keyturn.engine.codec.xml_reader import NETCONF, parse_xml, split_tag
from keyturn.engine.codec.xml_writer import escape
from keyturn.engine.errors import YangError
from keyturn.engine.schema import Module
from keyturn.operations.operations import Operations

_BASE_1_0 = "urn:ietf:params:netconf:base:1.0"
_BASE_1_1 = "urn:ietf:params:netconf:base:1.1"
_MODES = "basic-mode=explicit&also-supported=report-all,report-all-tagged,trim"
_ALWAYS = (
    "writable-running:1.0",
    "candidate:1.0",
    "confirmed-commit:1.0",
    "confirmed-commit:1.1",
    "rollback-on-error:1.0",
    "validate:1.0",
    "validate:1.1",
    "xpath:1.0",
    "notification:1.0",
    "interleave:1.0",
    f"with-defaults:1.0?{_MODES}",
    "with-operational-defaults:1.0",
)


class BadHello(Exception):
    """A hello after which the session must not go on."""


def capabilities(operations: Operations) -> tuple[str, ...]:
    modules = operations.schema.modules
    library, content = modules["ietf-yang-library"].revision, operations.library.content_id
    names = [
        *_ALWAYS,
        f"yang-library:1.0?revision={library}&module-set-id={content}",
        f"yang-library:1.1?revision={library}&content-id={content}",
    ]
    if Name.STARTUP in operations.datastores.names:
        names.append("startup:1.0")
    # YANG 1.1 leaves its modules to the library, but many clients look only in the hello.
    listed = (m for m in modules.values() if m.implemented or m.yang_version == "1")
    return (
        _BASE_1_0,
        _BASE_1_1,
        *(f"urn:ietf:params:netconf:capability:{name}" for name in names),
        *map(_module_capability, listed),
    )


def _module_capability(module: Module) -> str:
    """Return the URI of RFC 6020 5.6.4."""
    parameters = {
        "module": module.name,
        "revision": module.revision,
        "features": ",".join(module.features),
        "deviations": ",".join(module.deviated_by),
    }
    query = "&".join(f"{name}={value}" for name, value in parameters.items() if value)
    return f"{module.namespace}?{query}"


def server_hello(offered: tuple[str, ...], session_id: int) -> bytes:
    listed = "".join(f"<capability>{escape(uri)}</capability>\n" for uri in offered)
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<hello xmlns="{NETCONF}">\n'
        f"<capabilities>\n{listed}</capabilities>\n"
        f"<session-id>{session_id}</session-id>\n</hello>"
    ).encode()


def offers_chunks(message: bytes) -> bool:
    """Return whether a client's hello offers base:1.1. Raises BadHello."""
    try:
        hello = parse_xml(message)
    except YangError as error:
        raise BadHello(f"the hello cannot be read. {error.message.rstrip('.')}") from None
    if split_tag(hello.tag) not in ((NETCONF, "hello"), ("", "hello")):
        raise BadHello(f'the first message must be <hello xmlns="{NETCONF}">')
    if hello.find("{*}session-id") is not None:
        raise BadHello("a client's hello must not have a session-id")
    found = hello.iterfind("{*}capabilities/{*}capability")
    offered = {(element.text or "").strip().partition("?")[0] for element in found}
    # Older clients give the XML namespace where the capability belongs.
    if offered.isdisjoint((_BASE_1_0, _BASE_1_1, NETCONF)):
        raise BadHello(f"the hello must offer {_BASE_1_0} or {_BASE_1_1}")
    return _BASE_1_1 in offered
