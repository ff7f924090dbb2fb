"""GET and HEAD on datastores and data resources (RFC 8040 4.3, RFC 8527 3.2)."""

from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import orjson
from fastapi import Response

from keyturn.datastore.locks import Name
from keyturn.engine.codec.json_writer import JsonWriter
from keyturn.engine.codec.xml_writer import XmlWriter
from keyturn.engine.content import Fields
from keyturn.engine.entries import Entries
from keyturn.engine.paths import Path
from keyturn.engine.schema import SchemaNode
from keyturn.engine.tree import NOTHING, Annotated, Annotation
from keyturn.engine.view import Defaults
from keyturn.operations.library import LOCATION
from keyturn.operations.operations import Operations
from keyturn.operations.reads import Query
from keyturn.restconf.api_path import is_configuration
from keyturn.restconf.conditions import Conditions
from keyturn.restconf.discovery import ORIGIN, schema_location
from keyturn.restconf.errors import HttpError
from keyturn.restconf.media import JSON, Encoding, data_type, document
from keyturn.restconf.messages import Exchange, reply
from keyturn.restconf.query import one_of, parse_depth, parse_fields, parse_query
from keyturn.restconf.stamps import Stamps
from keyturn.restconf.targets import Target

PARAMETERS = ("content", "depth", "fields", "with-defaults")
CONTENTS = ("all", "config", "nonconfig")
_DEFAULT_NAMESPACE = "urn:ietf:params:xml:ns:netconf:default:1.0"


@dataclass(frozen=True)
class _Plan:
    query: Query
    fields: Fields | None
    stamped: bool
    """Whether the reply has configuration. State has no entity-tag, as it changes by itself."""


class Retrieval:
    def __init__(self, operations: Operations, stamps: Stamps) -> None:
        self._operations = operations
        self._stamps = stamps
        self._schema = schema = operations.schema
        self._json = JsonWriter(schema)
        self._xml = XmlWriter(schema)
        # RFC 8040 4.8.9: the module's name in JSON, but RFC 6243's own namespace in XML.
        module = replace(
            schema.root.module,
            name="ietf-netconf-with-defaults",
            prefix="wd",
            namespace=_DEFAULT_NAMESPACE,
        )
        self._default_tag = Annotation(module, "default", True)
        self._plan = lru_cache(256)(self._make_plan)

    async def get(self, request: Exchange, target: Target) -> Response:
        encoding, path = request.encoding(), target.path
        node = path[-1].schema if path else self._schema.root
        configured = is_configuration(path)
        plan = self._plan(target.datastore, node, configured, request.query, request.origin)
        source = plan.query.source
        # Taken first: if a commit comes between, the tag is too old, and If-Match fails safely.
        stamp = self._stamps.at(request.session, source, path) if plan.stamped else None
        body = await self._operations.reads.resource(
            request.session, plan.query, path, partial(self._encode, encoding, path), plan.fields
        )
        if stamp is None:
            return reply(200, body, data_type(encoding))
        if conditions := Conditions.of(request):
            conditions.check_unchanged(stamp)
            if conditions.client_has(stamp, encoding):
                return reply(304, headers=stamp.headers(encoding))
        return reply(200, body, data_type(encoding), stamp.headers(encoding))

    def _make_plan(
        self, datastore: Name | None, node: SchemaNode, configured: bool, text: bytes, origin: str
    ) -> _Plan:
        in_use = datastore is Name.OPERATIONAL
        parameters = parse_query(text, (*PARAMETERS, "with-origin") if in_use else PARAMETERS)
        content = one_of(parameters, "content", CONTENTS)
        # RFC 8342 5.3: the operational datastore holds the defaults that are in use.
        basic_mode = Defaults.REPORT_ALL if in_use else Defaults.EXPLICIT
        defaults = Defaults(one_of(parameters, "with-defaults", list(Defaults)) or basic_mode)
        query = Query(
            datastore or (Name.RUNNING if content == "config" else Name.OPERATIONAL),
            config=content != "nonconfig",
            state=content != "config",
            defaults=defaults,
            default_mark=self._default_tag if defaults is Defaults.REPORT_ALL_TAGGED else None,
            depth=parse_depth(parameters.get("depth")),
            memo={ORIGIN: origin, LOCATION: partial(schema_location, origin)},
        )
        if "with-origin" in parameters:
            if parameters["with-origin"]:
                raise HttpError(400, "with-origin takes no value.")
            if configured:
                mark = query.default_mark or self._origin("default")
                query = replace(query, origin=self._origin("intended"), default_mark=mark)
        fields = parse_fields(node, parameters["fields"]) if "fields" in parameters else None
        return _Plan(query, fields, configured and query.config and not in_use)

    def _origin(self, name: str) -> Annotation:
        identity = self._schema.identities[f"ietf-origin:{name}"]
        return Annotation(identity.module, "origin", identity)

    def _encode(self, encoding: Encoding, path: Path, value: Any) -> bytes:
        if not path:
            root, tree = self._schema.root, value or NOTHING
            if encoding is JSON:
                return document(encoding, "data", self._json.children(root, tree), "")
            return document(encoding, "data", None, self._xml.children(root, tree))
        node = path[-1].schema
        if value is None:
            hint = " Secrets are read only with content=config." if node.secret else ""
            raise HttpError(404, f"There is no such {node.name}.{hint}", path=path)
        if encoding is JSON:
            return orjson.dumps(self._json.member(node, value))
        if _count(value) > 1:
            message = f"XML carries only one {node.name}. Name one, read the parent, or use JSON."
            raise HttpError(400, message, path=path)
        return self._xml.element(node, value).encode()


def _count(value: Any) -> int:
    while isinstance(value, Annotated):
        value = value.value
    return len(value) if isinstance(value, Entries | tuple) else 1
