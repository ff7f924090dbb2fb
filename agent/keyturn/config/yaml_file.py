"""RFC 7951's JSON, written as YAML. A value is the text that was typed, read by its leaf's type."""

from dataclasses import dataclass, field
from typing import Any

import orjson
import yaml

from keyturn.engine.codec import reading
from keyturn.engine.codec.json_reader import JsonReader
from keyturn.engine.codec.json_writer import JsonWriter
from keyturn.engine.errors import Tag, YangError, parse_value
from keyturn.engine.paths import Path, Step
from keyturn.engine.schema import ANYDATA, CONTAINER, LEAF, LEAF_LIST, LIST, Schema, SchemaNode
from keyturn.engine.tree import Node, is_void
from keyturn_common.yaml_document import Document, Value

_DUMPER = getattr(yaml, "CSafeDumper", yaml.SafeDumper)


class Mistake(YangError):
    """Its message begins with the file and the line."""

    def __init__(self, message: str) -> None:
        super().__init__(Tag.INVALID_VALUE, message)


def as_yaml(schema: Schema, tree: Node) -> str:
    members = orjson.loads(orjson.dumps(JsonWriter(schema).children(schema.root, tree)))
    ordered = dict(sorted(members.items()))
    text: str = yaml.dump(ordered, Dumper=_DUMPER, sort_keys=False, allow_unicode=True, width=2**30)
    return text


@dataclass
class YamlFile:
    name: str
    tree: Node = field(default_factory=Node)
    lines: dict[Path, int] = field(default_factory=dict)

    def place(self, path: Path) -> str:
        """Return the file, with the line of a node or of the nearest above it."""
        while path and path not in self.lines:
            path = path[:-1]
        return f"{self.name}:{self.lines[path]}" if path else self.name


def read_yaml(schema: Schema, text: str, name: str) -> YamlFile:
    """Raises Mistake."""
    reader, root = _Reader(schema, YamlFile(name)), Document(name, Mistake, text).root()
    try:
        reader.file.tree = reader.node(schema.root, root.entries(), ())
    except RecursionError:
        raise root.mistake("a value holds itself") from None
    except Mistake:
        raise
    except YangError as error:
        raise Mistake(f"{name}:{reader.line}: {error.message}") from None
    return reader.file


class _Reader:
    def __init__(self, schema: Schema, file: YamlFile) -> None:
        self.file, self.line = file, 1
        self._json = JsonReader(schema)
        self._prefixes = {each: schema.json_prefixes(each) for each in schema.modules.values()}

    def node(self, schema: SchemaNode, members: dict[str, Value], path: Path) -> Node:
        node, line = Node(), self.line
        for member, given in members.items():
            self.line = given.line
            if given.is_null and schema.has_secret and member not in schema.by_member:
                raise given.mistake("this is not a setting; quote a secret that has a comma")
            if (child := self._json.child_of(schema, member)) in node:
                raise reading.repeated(child)
            here = (*path, Step(child))
            self.file.lines[here] = given.line
            if child.kind in (LIST, LEAF_LIST):
                items = [self._entry(child, each, path) for each in given.items()]
                value: Any = reading.collect(child, items)
            elif child.kind is CONTAINER:
                value = self.node(child, given.entries(), here)
            else:
                value = self._leaf(child, given)
            if not is_void(child, value):
                node[child] = value
        self.line = line
        reading.check_cases(node)
        return node

    def _entry(self, schema: SchemaNode, given: Value, parent: Path) -> Any:
        self.line = given.line
        if schema.kind is LEAF_LIST:
            key: tuple[Any, ...] = (self._leaf(schema, given),)
        else:
            members = given.entries()
            for leaf in (
                leaf for leaf in schema.keys if not {leaf.name, leaf.qualified} & {*members}
            ):
                raise reading.missing_key(schema, leaf)
            key = tuple(
                self._leaf(k, members.get(k.name) or members[k.qualified]) for k in schema.keys
            )
        if (here := (*parent, Step(schema, key))) in self.file.lines:
            raise given.mistake(f"this {schema.name} is already on line {self.file.lines[here]}")
        self.file.lines[here] = given.line
        return key[0] if schema.kind is LEAF_LIST else self.node(schema, members, here)

    def _leaf(self, leaf: SchemaNode, given: Value) -> Any:
        self.line = given.line
        if leaf.kind is ANYDATA:
            return self._json.anydata(leaf, given.json())
        if leaf.kind is LEAF and given.is_list and given.json() == [None]:
            return self._json.value(leaf, [None])
        return parse_value(leaf, given.text_or_empty(), self._prefixes[leaf.module])
