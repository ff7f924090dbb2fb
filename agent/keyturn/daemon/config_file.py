"""Reads the file that fills an empty store."""

from pathlib import Path

from keyturn.components.settings import StartError
from keyturn.config.yaml_file import Mistake, read_yaml
from keyturn.engine.codec.documents import parse_side_by_side, read_document
from keyturn.engine.codec.json_reader import JsonReader, parse_json
from keyturn.engine.codec.xml_reader import XmlReader, split_tag
from keyturn.engine.errors import YangError
from keyturn.engine.schema import Schema
from keyturn.engine.tree import Node
from keyturn_common.files import UnreadableFile, decode

_XML_WRAPPERS = ("rpc-reply", "config", "data")
_JSON_WRAPPERS = ("ietf-restconf:data", "data")


def read_config_file(schema: Schema, file: Path) -> Node:
    """Return the configuration in YAML, or in XML or JSON, which may be in a wrapper."""
    try:
        document = read_document(file)
        if document.lstrip().startswith(b"<"):
            return _from_xml(schema, document)
        if not document.lstrip().startswith(b"{"):
            return read_yaml(schema, decode(document, file), str(file)).tree
        members = parse_json(document)
        if len(members) == 1 and next(iter(members)) in _JSON_WRAPPERS:
            (members,) = members.values()
        return JsonReader(schema).node(schema.root, members)
    except (UnreadableFile, Mistake) as error:
        raise StartError(str(error)) from None
    except YangError as error:
        raise StartError(f"{file}: {error}") from None


def _from_xml(schema: Schema, document: bytes) -> Node:
    root = parse_side_by_side(document)
    while len(root) == 1 and root[0].tag not in schema.root.by_tag:
        if split_tag(root[0].tag)[1] not in _XML_WRAPPERS:
            break
        root = root[0]
    return XmlReader(schema).node(schema.root, root)
