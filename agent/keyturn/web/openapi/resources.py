"""Every resource that a schema gives rise to, with a template for its URI."""

from collections.abc import Iterator
from dataclasses import dataclass

from keyturn.engine.paths import Path, Step
from keyturn.engine.schema import LEAF_LIST, LIST, Kind, Schema, SchemaNode
from keyturn.restconf.invocation import OPERATIONS, rpcs
from keyturn.restconf.targets import DATA, methods_of

_ANY_KEY = ("",)


@dataclass(frozen=True)
class Resource:
    uri: str
    path: Path
    variables: dict[str, SchemaNode]
    """The leaf that each name in the URI's braces stands for."""

    @property
    def node(self) -> SchemaNode:
        return self.path[-1].schema

    @property
    def module(self) -> str:
        """The module of its top-level node."""
        return self.path[0].schema.module.name

    @property
    def methods(self) -> list[str]:
        return [method for method in methods_of(self.path) if method != "HEAD"]


def resources(schema: Schema) -> Iterator[Resource]:
    datastore = Resource(DATA, (), {})
    for top in (*schema.root.children, *schema.root.mirrors):
        yield from _from(datastore, top)
    for name, rpc in rpcs(schema.root).items():
        yield Resource(f"{OPERATIONS}/{name}", (Step(rpc),), {})


def _from(parent: Resource, node: SchemaNode) -> Iterator[Resource]:
    resource = Resource(f"{parent.uri}/{node.member}", (*parent.path, Step(node)), parent.variables)
    yield resource
    if node.kind is Kind.OPERATION or (node.kind is LIST and not node.keys):
        return
    if node.kind in (LIST, LEAF_LIST):
        yield (resource := _entry(resource))
    actions = (one for one in node.operations if one.kind is Kind.OPERATION)
    for child in (*node.children, *actions):
        if not child.is_key:
            yield from _from(resource, child)


def _entry(entries: Resource) -> Resource:
    node, variables, places = entries.node, dict(entries.variables), []
    for leaf in node.keys or (node,):
        name = leaf.name if leaf.name.startswith(node.name) else f"{node.name}-{leaf.name}"
        while name in variables:
            name += "_"
        variables[name] = leaf
        places.append(f"{{{name}}}")
    path = (*entries.path[:-1], Step(node, _ANY_KEY))
    return Resource(f"{entries.uri}={','.join(places)}", path, variables)
