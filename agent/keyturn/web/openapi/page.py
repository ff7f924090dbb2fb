"""The resources as HTML. The page has no script, and loads nothing."""

import base64
import hashlib
from collections import Counter
from collections.abc import Iterable, Sequence
from html import escape

import orjson

from keyturn.engine.schema import CONTAINER, LEAF, LEAF_LIST, LIST, Kind, SchemaNode
from keyturn.web.openapi.document import ABOUT
from keyturn.web.openapi.json_schema import Json, of_type, prose
from keyturn.web.openapi.resources import Resource

_USE = (
    "GET reads a resource, PUT creates or replaces it, PATCH merges into it, and POST creates one"
    " of its members or invokes an operation. Each member is a resource too, at its name below the"
    " path."
)
_STYLE = """
:root { color-scheme: light dark; font: 16px/1.45 system-ui, sans-serif; }
body { max-width: 70rem; margin: 1.5rem auto; padding: 0 1rem; }
code, td { overflow-wrap: anywhere; }
details { border-top: 1px solid #8886; padding: .4rem 0; }
summary { cursor: pointer; }
details > :not(summary) { margin-left: 1.1rem; }
p { white-space: pre-line; }
table { border-collapse: collapse; margin-block: .6rem; }
caption { text-align: left; font-weight: 600; }
th, td { text-align: left; vertical-align: top; padding: .2rem 1rem .2rem 0; min-width: 4.5rem; }
tr { border-top: 1px solid #8883; }
small { font-weight: 600; opacity: .7; }
"""
_DIGEST = base64.b64encode(hashlib.sha256(_STYLE.encode()).digest())
POLICY = b"default-src 'none'; style-src 'sha256-%b'; frame-ancestors 'none'" % _DIGEST


def index_page(resources: Sequence[Resource]) -> str:
    counts = Counter(resource.module for resource in resources)
    rows = (
        (f'<a href="?module={name}">{name}</a>', str(count))
        for name, count in sorted(counts.items())
    )
    links = '<a href="/openapi.json">OpenAPI document</a> · <a href="/">Status</a>'
    table = _table("Modules", ("Name", "Resources"), rows)
    return _page("RESTCONF API", f"<p>{ABOUT}</p><p>{links}</p>{table}")


def module_page(name: str, resources: Sequence[Resource]) -> str:
    links = (
        f'<a href="?">All modules</a> · <a href="/openapi.json?module={name}">OpenAPI document</a>'
        f' · <a href="/yang/{name}.yang">YANG source</a>'
    )
    shown = (resource for resource in resources if _has_section(resource))
    return _page(name, f"<p>{links}</p><p>{_USE}</p>{''.join(map(_section, shown))}")


def _has_section(resource: Resource) -> bool:
    node, key = resource.path[-1]
    if node.kind is LIST:
        return key is not None or not node.keys
    return node.kind in (CONTAINER, Kind.OPERATION) or len(resource.path) == 1


def _page(title: str, body: str) -> str:
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>keyturn: {title}</title><style>{_STYLE}</style>"
        f"<main><h1>{title}</h1>{body}</main></html>"
    )


def _table(caption: str, heads: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    body = "".join(f"<tr>{''.join(f'<td>{cell}</td>' for cell in row)}</tr>" for row in rows)
    head = "".join(f"<th>{head}</th>" for head in heads)
    return body and f"<table><caption>{caption}</caption><tr>{head}</tr>{body}</table>"


def _section(resource: Resource) -> str:
    node, uri = resource.node, resource.uri
    if node.kind is Kind.OPERATION:
        inside = _members("Input", node) + (_members("Output", node.output) if node.output else "")
    else:
        body = f'{{"{node.qualified}": {"[{...}]" if node.kind is LIST else "{...}"}}}'
        shape = (
            f"<p>In JSON: <code>{body}</code></p>"
            if node.children
            else f"<p>{escape(_facts(node))}</p>"
        )
        link = "" if resource.variables else f'<p><a href="{uri}">Read it now</a></p>'
        inside = f"{shape}{link}{_members('Members', node)}"
    return (
        f"<details><summary><code>{uri}</code> <small>{' '.join(resource.methods)}</small>"
        f"</summary><p>{escape(prose(node.description))}</p>{inside}</details>"
    )


def _members(caption: str, parent: SchemaNode) -> str:
    rows = (
        (f"<code>{child.member}</code>", escape(_facts(child)), escape(prose(child.description)))
        for child in parent.children
    )
    return _table(caption, ("Name", "Value", "Description"), rows)


def _facts(node: SchemaNode) -> str:
    """Return what a node holds, in a few words."""
    kind = node.kind.name.lower().replace("_", "-")
    if node.kind in (LEAF, LEAF_LIST):
        kind = ("" if node.kind is LEAF else "list of ") + _in_words(of_type(node.type))
    has_default = node.kind is LEAF and node.default is not None
    default = orjson.dumps(node.type.to_json(node.default)).decode() if has_default else ""
    facts = {
        kind: True,
        "key": node.is_key,
        "mandatory": node.mandatory and not node.is_key,
        "secret": node.secret,
        "read-only": not node.config and node.parent is not None and node.parent.config,
        f"default {default}": has_default,
    }
    return "; ".join(fact for fact, holds in facts.items() if holds)


def _in_words(shape: Json) -> str:
    match shape:
        case {"anyOf": members}:
            return " or ".join(dict.fromkeys(map(_in_words, members)))
        case {"enum": values}:
            return " | ".join(values)
        case {"minimum": lowest, "maximum": highest}:
            return f"{lowest}..{highest}"
        case {"format": name} | {"contentEncoding": name}:
            return f"{name} as a string"
        case {"type": "array"}:
            return "[null]"
    return str(shape["type"])
