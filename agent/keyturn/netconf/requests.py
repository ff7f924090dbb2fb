"""From the bytes of an `<rpc>` to the work that answers it."""

import asyncio
import logging
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

from lxml import etree

from keyturn.engine.codec.xml_reader import NETCONF, parse_xml, split_tag
from keyturn.engine.errors import Layer, Tag, YangError, quote
from keyturn.engine.paths import Step
from keyturn.engine.schema import Kind
from keyturn.netconf import editing, retrieval, subscribing
from keyturn.netconf.caller import Caller, Work
from keyturn.netconf.invocation import action, invocation, operation_named
from keyturn.netconf.limits import MIB, Limits
from keyturn.netconf.parameters import Parameters
from keyturn.netconf.replies import YANG, echoed_attributes, salvaged_attributes
from keyturn_common.logs import log_fault

log = logging.getLogger("keyturn.netconf")

_OWN_OPERATIONS = retrieval.OPERATIONS | editing.OPERATIONS | subscribing.OPERATIONS
_INLINE_BYTES = 16 * 1024
"""A longer message is decoded on a thread, so that it delays no other session."""


@dataclass(frozen=True)
class Request:
    attributes: str
    """What the reply repeats."""
    outcome: Work | YangError


def internal_error(error: Exception) -> YangError:
    log_fault(log, "a request", error)
    return YangError(Tag.OPERATION_FAILED, "The server failed on this request. Its log says where.")


def _rpc_error(tag: Tag, message: str, info: dict[str, str] | None = None) -> YangError:
    return YangError(tag, message, info=info, layer=Layer.RPC)


def _parse(message: bytes, limits: Limits) -> etree._Element:
    most = limits.message_nodes
    if (
        len(message) > len("<a/>") * most
        and message.count(b"<") - message.count(b"</") + message.count(b"=") > most
    ):
        text = f"A message may hold {most:,} elements and attributes. Send it in parts."
        raise _rpc_error(Tag.TOO_BIG, text)
    return parse_xml(message)


def _operation_element(rpc: etree._Element) -> etree._Element:
    namespace, name = split_tag(rpc.tag)
    if name != "rpc":
        message = f"A request must be an <rpc>, not {quote(name)}."
        raise _rpc_error(Tag.UNKNOWN_ELEMENT, message, {"bad-element": name[:256]})
    if namespace not in (NETCONF, ""):
        info = {"bad-element": name, "bad-namespace": namespace[:256]}
        raise _rpc_error(Tag.UNKNOWN_NAMESPACE, f"The namespace of <rpc> is {NETCONF}.", info)
    if rpc.get("message-id") is None and rpc.get(f"{{{NETCONF}}}message-id") is None:
        info = {"bad-attribute": "message-id", "bad-element": name}
        raise _rpc_error(Tag.MISSING_ATTRIBUTE, "<rpc> needs a message-id.", info)
    if len(rpc) == 0:
        raise _rpc_error(Tag.MISSING_ELEMENT, "<rpc> needs an operation.", {"bad-element": name})
    if len(rpc) > 1:
        info = {"bad-element": split_tag(rpc[1].tag)[1][:256]}
        raise _rpc_error(Tag.UNKNOWN_ELEMENT, "<rpc> takes only one operation.", info)
    return rpc[0]


def _work(caller: Caller, element: etree._Element) -> Work:
    schema = caller.operations.schema
    operation = operation_named(schema.root, element)
    if operation is None:
        namespace, name = split_tag(element.tag)
        unqualified = namespace in ("", NETCONF)
        if name == "action" and (namespace == YANG or unqualified):
            return action(caller, element)
        namesakes = [o for o in schema.root.operations if o.name == name]
        operation = next((o for o in namesakes if o.qualified in _OWN_OPERATIONS), None)
        if operation is None or not unqualified:
            hints = (o.module.namespace for o in namesakes if o.kind is Kind.OPERATION)
            message = f"This server has no operation {quote(name)} in {quote(namespace)}."
            message += "".join(f' Did you mean <{name} xmlns="{hint}">?' for hint in hints)
            raise YangError(Tag.OPERATION_NOT_SUPPORTED, message, layer=Layer.PROTOCOL)
    path = (Step(operation),)
    if (decode := _OWN_OPERATIONS.get(operation.qualified)) is None:
        return invocation(caller, path, element)
    caller.operations.authorize(caller.session, path)
    return decode(caller, Parameters.of(schema, operation, element))


def decode_request(caller: Caller, message: bytes, limits: Limits) -> Request:
    attributes = None
    try:
        rpc = _parse(message, limits)
        attributes = echoed_attributes(rpc)
        return Request(attributes, _work(caller, _operation_element(rpc)))
    except YangError as error:
        refusal = error.bare()
    except Exception as error:
        refusal = internal_error(error)
    return Request(salvaged_attributes(message) if attributes is None else attributes, refusal)


class Decoders:
    """Large messages take turns, which bounds memory, and smaller ones do not wait for them."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._medium = ThreadPoolExecutor(1, "netconf-medium")
        self._large = ThreadPoolExecutor(1, "netconf-large")

    async def decode(self, caller: Caller, message: bytes) -> Request:
        if len(message) <= _INLINE_BYTES:
            return decode_request(caller, message, self._limits)
        thread = self._large if len(message) > MIB else self._medium
        job = partial(decode_request, caller, message, self._limits)
        return await asyncio.get_running_loop().run_in_executor(thread, job)

    def close(self) -> None:
        for thread in (self._medium, self._large):
            thread.shutdown(wait=False, cancel_futures=True)
