"""get, get-config, get-data and get-schema."""

from dataclasses import replace
from pathlib import Path

from keyturn.datastore.locks import Name
from keyturn.engine.codec.xml_reader import xml_prefixes
from keyturn.engine.codec.xml_writer import XmlWriter, escape
from keyturn.engine.errors import Tag, quote
from keyturn.engine.schema import Module
from keyturn.engine.subtree import read_filter
from keyturn.engine.tree import Annotation, Node
from keyturn.engine.view import Defaults
from keyturn.engine.xpath.expression import XPath
from keyturn.netconf.caller import Caller, Decode, Work
from keyturn.netconf.origins import Origins
from keyturn.netconf.parameters import MONITORING, NMDA, Parameters, refusal
from keyturn.operations.reads import Filter, Query

# RFC 6243 section 6 puts its attribute in a namespace that no YANG module has.
_DEFAULTS = Module("", "", "urn:ietf:params:xml:ns:netconf:default:1.0", "wd", "", Path(), False)
_DEFAULT_TAG = Annotation(_DEFAULTS, "default", True)
_OPERATIONAL_ONLY = ("with-origin", "origin-filter", "negated-origin-filter")


def _query(source: Name, given: Parameters) -> Query:
    mode = Defaults(given.value("with-defaults", Defaults.EXPLICIT))
    mark = _DEFAULT_TAG if mode is Defaults.REPORT_ALL_TAGGED else None
    return Query(source, defaults=mode, default_mark=mark)


def _read(
    caller: Caller,
    query: Query,
    chosen: Filter,
    start: str = "<data>",
    origins: Origins | None = None,
) -> Work:
    schema = caller.operations.schema

    def encode(tree: Node) -> bytes:
        shown = origins.apply(tree) if origins else tree
        return f"{start}{XmlWriter(schema).children(schema.root, shown)}</data>".encode()

    return lambda: caller.operations.reads.filtered(caller.session, query, chosen, encode)


def _get(caller: Caller, given: Parameters) -> Work:
    return _read(caller, _query(Name.OPERATIONAL, given), given.filter())


def _get_config(caller: Caller, given: Parameters) -> Work:
    return _read(caller, _query(given.place("source").datastore(), given), given.filter())


def _get_data(caller: Caller, given: Parameters) -> Work:
    query = _query(given.datastore(), given)
    wanted, depth = given.value("config-filter"), given.value("max-depth")
    query = replace(
        query,
        operation="ietf-netconf-nmda:get-data",
        config=wanted is not False,
        state=wanted is not True,
        depth=depth if isinstance(depth, int) else None,
    )
    # The operational datastore holds the defaults that are in use (RFC 8526 3.1.1.2).
    if query.source is Name.OPERATIONAL and query.defaults is Defaults.EXPLICIT:
        query = replace(query, defaults=Defaults.REPORT_ALL)
    origins = _origins(query, given)
    if origins:
        query = replace(query, default_mark=origins.default)
    return _read(caller, query, _data_filter(given), f'<data xmlns="{NMDA}">', origins)


def _origins(query: Query, given: Parameters) -> Origins | None:
    name = next((name for name in _OPERATIONAL_ONLY if name in given), None)
    if name is None:
        return None
    if query.source is not Name.OPERATIONAL:
        raise refusal(Tag.INVALID_VALUE, f"{name} is only for the operational datastore.", name)
    given.check_exclusive("origin-filter", "negated-origin-filter")
    return Origins(
        given.schema,
        only=given.values("origin-filter"),
        without=given.values("negated-origin-filter"),
        annotate="with-origin" in given,
        default_mark=query.default_mark,
    )


def _data_filter(given: Parameters) -> Filter:
    given.check_exclusive("subtree-filter", "xpath-filter")
    if "subtree-filter" in given:
        return read_filter(given.schema, given.element("subtree-filter"))
    if "xpath-filter" in given:
        prefixes = xml_prefixes(given.schema, given.element("xpath-filter"))
        return XPath(given.text("xpath-filter"), prefixes)
    return None


def _get_schema(caller: Caller, given: Parameters) -> Work:
    if "format" in given and given.text("format").rpartition(":")[2] != "yang":
        message = f"Schemas are served in the format yang, not {quote(given.text('format'))}."
        raise refusal(Tag.INVALID_VALUE, message, "format")
    version = given.text("version") if "version" in given else None
    text = caller.operations.library.text(given.text("identifier"), version)

    async def work() -> bytes:
        return f'<data xmlns="{MONITORING}">{escape(text)}</data>'.encode()

    return work


OPERATIONS: dict[str, Decode] = {
    "ietf-netconf:get": _get,
    "ietf-netconf:get-config": _get_config,
    "ietf-netconf-nmda:get-data": _get_data,
    "ietf-netconf-monitoring:get-schema": _get_schema,
}
