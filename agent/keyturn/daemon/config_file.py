"""Reads the file that fills an empty store."""

import codecs
import re
from pathlib import Path

from keyturn.daemon.settings import StartError
from keyturn.engine.codec.json_reader import JsonReader, parse_json
from keyturn.engine.codec.xml_reader import XmlReader, parse_xml, split_tag
from keyturn.engine.errors import YangError
from keyturn.engine.schema import Schema
from keyturn.engine.tree import Node

_DECLARATION = re.compile(rb"\s*<\?xml[^>]*\?>")
_XML_WRAPPERS = ("rpc-reply", "config", "data")
_JSON_WRAPPERS = ("ietf-restconf:data", "data")


def read_config_file(schema: Schema, file: Path) -> Node:
    """Return the configuration in XML or JSON, bare or inside a `config` or `data` wrapper."""
    try:
        document = _in_utf8(file.read_bytes())
        if document.lstrip().startswith(b"<"):
            return _from_xml(schema, document)
        if not document.lstrip().startswith(b"{"):
            raise StartError(f"{file} is neither XML nor a JSON object")
        members = parse_json(document)
        if len(members) == 1 and next(iter(members)) in _JSON_WRAPPERS:
            (members,) = members.values()
        return JsonReader(schema).node(schema.root, members)
    except OSError as error:
        raise StartError(f"cannot read {file}: {error.strerror}") from None
    except UnicodeError:
        raise StartError(f"{file} starts as UTF-16 but does not go on so") from None
    except YangError as error:
        raise StartError(f"{file}: {error}") from None


def _in_utf8(document: bytes) -> bytes:
    if document.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return _DECLARATION.sub(b"", document.decode("utf-16").encode(), count=1)
    return document.removeprefix(codecs.BOM_UTF8)


def _from_xml(schema: Schema, document: bytes) -> Node:
    # A file may hold several top-level nodes side by side, which XML itself does not allow.
    end = match.end() if (match := _DECLARATION.match(document)) else 0
    if not document[end:].lstrip().startswith(b"<!DOCTYPE"):  # Which the parser refuses by name.
        document = b"%b<file>%b</file>" % (document[:end], document[end:])
    root = parse_xml(document)
    while len(root) == 1 and root[0].tag not in schema.root.by_tag:
        if split_tag(root[0].tag)[1] not in _XML_WRAPPERS:
            break
        root = root[0]
    return XmlReader(schema).node(schema.root, root)
