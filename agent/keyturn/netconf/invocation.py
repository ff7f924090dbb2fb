"""The rpcs and actions of any module (RFC 7950 7.14.4, 7.15.2)."""

from functools import cache

from lxml import etree

from keyturn.engine.codec.xml_reader import XmlReader, split_tag
from keyturn.engine.codec.xml_writer import XmlWriter
from keyturn.engine.errors import Tag, YangError
from keyturn.engine.paths import Path, Step
from keyturn.engine.schema import CONTAINER, LIST, Kind, SchemaNode
from keyturn.netconf.caller import Caller, Work
from keyturn.netconf.parameters import refusal, refuse_attributes
from keyturn.subscriptions.modules import BASE


def operation_named(parent: SchemaNode, element: etree._Element) -> SchemaNode | None:
    """Return the rpc or action, defined at a node, that an element stands for."""
    return _by_tag(parent).get(element.tag)


@cache
def _by_tag(parent: SchemaNode) -> dict[object, SchemaNode]:
    return {each.tag: each for each in parent.operations if each.kind is Kind.OPERATION}


def invocation(caller: Caller, path: Path, element: etree._Element) -> Work:
    operations, operation = caller.operations, path[-1].schema
    refuse_attributes(element)
    try:
        parameters = XmlReader(operations.schema).node(operation, element)
    except YangError as error:
        error.path = path + error.path
        raise

    async def work() -> bytes | None:
        assert operation.output is not None
        subscribes = operation.qualified == f"{BASE}:establish-subscription"
        if subscribes:
            caller.notifier.check_room(dynamic=True)
        output = await operations.invoke(caller.session, path, parameters)
        if subscribes:
            feed = caller.subscriptions.claim(caller.session, output[operation.output / "id"])
            caller.notifier.add(feed, dynamic=True)
        return XmlWriter(operations.schema).children(operation.output, output).encode() or None

    return work


def action(caller: Caller, element: etree._Element) -> Work:
    """Follow the containers and list entries inside `<action>` down to the action itself."""
    reader = XmlReader(caller.operations.schema, state=True)
    node = caller.operations.schema.root
    path: Path = ()
    while True:
        refuse_attributes(element)
        keys = [key.tag for key in node.keys]
        inner = [child for child in element if child.tag not in keys]
        if len(inner) != 1:
            tag = Tag.BAD_ELEMENT if inner else Tag.MISSING_ELEMENT
            message = "<action> must lead to exactly one action, by containers and list keys."
            raise refusal(tag, message, split_tag(element.tag)[1])
        element = inner[0]
        if path and (operation := operation_named(node, element)):
            return invocation(caller, (*path, Step(operation)), element)
        try:
            node = reader.child_of(node, element)
            if node.kind not in (CONTAINER, LIST):
                raise refusal(Tag.BAD_ELEMENT, f"{node.name} is not an action.", node.name)
            path = (*path, Step(node, reader.key(node, element)))
        except YangError as error:
            error.path = path + error.path
            raise
