"""The parts of the document that are RESTCONF's own, and the same for every module."""

from collections.abc import Iterable

from keyturn.engine.edit import Where
from keyturn.engine.view import Defaults
from keyturn.restconf.media import JSON, data_type
from keyturn.restconf.retrieval import CONTENTS
from keyturn.restconf.yang_patch import OPERATIONS
from keyturn.web.openapi.json_schema import COMPONENTS, Json, array, record

DATA_TYPE = data_type(JSON).decode()
PATCH_TYPE = "application/yang-patch+json"
YANG_PATCH = {"$ref": f"{COMPONENTS}yang-patch"}
YANG_PATCH_STATUS = {"$ref": f"{COMPONENTS}yang-patch-status"}
REFUSAL = {"$ref": "#/components/responses/refusal"}

_TEXT = {"type": "string"}


def _one_of(values: Iterable[str]) -> Json:
    return {"type": "string", "enum": [str(value) for value in values]}


_QUERY = {
    "content": (_one_of(CONTENTS), "Configuration, state or both. Only config has secrets."),
    "depth": ({"type": "integer", "minimum": 1, "maximum": 65535}, "How many levels to return."),
    "fields": (_TEXT, "The descendants to return, written like a;b/c;d(e;f)."),
    "with-defaults": (_one_of(Defaults), "How to report values that are there by default."),
    "insert": (_one_of(Where), "Where the entry goes in a list that the user orders."),
    "point": (_TEXT, "The path of the entry before or after which it goes."),
}
_ERROR_LEAVES = ("error-type", "error-tag", "error-app-tag", "error-path", "error-message")
_ERRORS = record({"error": array(record(dict.fromkeys(_ERROR_LEAVES, _TEXT) | {"error-info": {}}))})
_EDIT = record(
    {
        "edit-id": _TEXT,
        "operation": _one_of(OPERATIONS),
        "target": _TEXT,
        "point": _TEXT,
        "where": _one_of(Where),
        "value": {"type": "object"},
    },
    required=["edit-id", "operation", "target"],
)
_PATCH = record({"patch-id": _TEXT, "comment": _TEXT, "edit": array(_EDIT)}, required=["patch-id"])
_STATUS = record(
    {
        "patch-id": _TEXT,
        "ok": array({"type": "null"}),
        "errors": _ERRORS,
        "edit-status": record({"edit": array(record({"edit-id": _TEXT, "errors": _ERRORS}))}),
    }
)


def content(shape: Json, example: Json | None = None) -> Json:
    return {"content": {DATA_TYPE: {"schema": shape} | ({"example": example} if example else {})}}


def merging(example: Json) -> Json:
    """Return the media type of YANG Patch, with an example that merges a resource's own."""
    values = example.get("ietf-restconf:data")
    targets = {f"/{top}": {top: it} for top, it in values.items()} if values else {"/": example}
    edits = [
        {"edit-id": str(number), "operation": "merge", "target": target, "value": value}
        for number, (target, value) in enumerate(targets.items(), 1)
    ]
    patch = {"ietf-yang-patch:yang-patch": {"patch-id": "example", "edit": edits}}
    return {"schema": YANG_PATCH, "example": patch}


def parameters(*names: str) -> list[Json]:
    return [{"$ref": f"#/components/parameters/{name}"} for name in names]


def components(schemas: Json) -> Json:
    """Return the document's components, given those of the modules."""
    if_match = {
        "name": "If-Match",
        "in": "header",
        "schema": _TEXT,
        "description": "An ETag. The edit is refused if the resource has changed since.",
    }
    in_query = {
        name: {"name": name, "in": "query", "schema": shape, "description": text}
        for name, (shape, text) in _QUERY.items()
    }
    refusal = content(record({"ietf-restconf:errors": _ERRORS}))
    return {
        "securitySchemes": {
            "password": {"type": "http", "scheme": "basic"},
            "certificate": {"type": "mutualTLS"},
        },
        "parameters": {**in_query, "If-Match": if_match},
        "responses": {"refusal": {"description": "Refused, and nothing has changed.", **refusal}},
        "schemas": {
            "yang-patch": record({"ietf-yang-patch:yang-patch": _PATCH}),
            "yang-patch-status": record({"ietf-yang-patch:yang-patch-status": _STATUS}),
            **schemas,
        },
    }
