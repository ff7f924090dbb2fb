"""docs/limits.md states the limits that the code has."""

import pkgutil
import re
from dataclasses import asdict

import pytest

from harness.paths import ROOT
from keyturn.engine.codec.xml_reader import parse_xml
from keyturn.engine.errors import YangError
from keyturn.engine.subtree import SUBTREE_NODES, read_filter, read_json_filter
from keyturn.netconf.limits import Limits as NetconfLimits
from keyturn.restconf.limits import Limits as RestconfLimits
from keyturn.security import audit
from tests.support.depot import depot_schema

UNITS = {"": 1, "s": 1, "KiB": 1 << 10, "MiB": 1 << 20}
XML_LEVELS = 256
"""libxml2's own."""


def constants(module, *names):
    return [pkgutil.resolve_name(f"{module}:{name}") for name in names]


def fields(limits, *, but=()):
    return [value for name, value in asdict(limits).items() if name not in but]


IN_THE_CODE = {
    "NETCONF": [*fields(NetconfLimits()), *constants("keyturn.netconf.connection", "_CHANNELS")],
    "RESTCONF": [
        *fields(RestconfLimits(), but=["heartbeat_seconds"]),
        *constants("keyturn.restconf.yang_patch", "MOST_EDITS"),
    ],
    "Documents and filters": [
        XML_LEVELS,
        *constants("keyturn.engine.codec.xml_reader", "MOST_ATTRIBUTES", "LONGEST_NAMESPACE"),
        *constants("keyturn.engine.codec.json_reader", "MOST_ANYDATA_LEVELS"),
        *constants(
            "keyturn.engine.xpath.parser", "MOST_CHARACTERS", "MOST_OPERATORS", "MOST_NESTING"
        ),
        *constants("keyturn.engine.xpath.expression", "FILTER_STEPS"),
        *constants("keyturn.engine.subtree", "SUBTREE_NODES", "SUBTREE_STEPS"),
    ],
    "Subscriptions": [
        *constants(
            "keyturn.subscriptions.service",
            "MOST_SUBSCRIPTIONS",
            "MOST_PER_USER",
            "UNCLAIMED_SECONDS",
        ),
        *constants("keyturn.subscriptions.outbox", "MOST_BYTES"),
        *constants("keyturn.subscriptions.terms", "SHORTEST_PERIOD"),
        *constants("keyturn.subscriptions.stream", "EVENT_FILTER_NODES"),
        *constants("keyturn.operations.events", "REPLAYED_EVENTS"),
        *constants("keyturn.operations.base_events", "MOST_EDITS"),
    ],
    "Logins": [
        *constants("keyturn.security.passwords", "LONGEST_PASSWORD", "MOST_ROUNDS"),
        *constants("keyturn.security.logins", "FIRST_DELAY", "LONGEST_DELAY", "FORGIVEN_AFTER"),
        *constants("keyturn.security.logins", "MOST_WAITING", "MOST_REMEMBERED"),
    ],
    "RIFT": constants("keyturn_datapath.rift.database", "MAX_TIES", "MAX_BYTES"),
    "Files": [
        *(audit.LARGEST_FILE, len(audit.FILE_NAMES), audit.MOST_PATHS),
        *constants("keyturn.admin.backup", "LARGEST"),
        *constants("keyturn_common.yaml_document", "MOST_BYTES", "_MAX_DEPTH", "_MAX_VALUES"),
        *(64 << 20, 100_000),  # The tests of the inventory go past these.
        *constants("keyturn.engine.codec.documents", "LARGEST"),
        *constants("keyturn.engine.module_text", "_LARGEST"),
        *constants("keyturn.rollover.secret_files", "_LARGEST_FILE"),
    ],
    "Histories and policies": [
        *constants("keyturn.config.history", "MOST_COMMITS", "MOST_BYTES", "LARGEST_DIFF"),
        *constants("keyturn.config.history", "MOST_REMOVED"),
        *constants("keyturn.bindings.keychain.history", "MOST_SENT", "MOST_UNSENT"),
        *constants("keyturn.rollover.rotation.policy", "MOST_AHEAD", "MOST_FREEZES"),
    ],
}


def test_each_table_has_the_values_of_its_part():
    stated = {}
    for section in (ROOT / "docs/limits.md").read_text().split("\n## ")[1:]:
        cells = re.findall(r"^\|[^|]+\| ([\d,.]+) ?(\w*) \|", section, re.MULTILINE)
        values = [float(number.replace(",", "")) * UNITS[unit] for number, unit in cells]
        stated[section.partition("\n")[0]] = sorted(values)
    assert stated == {part: sorted(values) for part, values in IN_THE_CODE.items()}


def test_xml_nests_as_deep_as_stated_and_no_deeper():
    parse_xml(b"<a>" * XML_LEVELS + b"</a>" * XML_LEVELS)
    with pytest.raises(YangError, match="nests deeper"):
        parse_xml(b"<a>" * (XML_LEVELS + 1) + b"</a>" * (XML_LEVELS + 1))


def test_a_filter_with_too_many_nodes_is_refused_in_both_encodings():
    xml = parse_xml(b"<filter><depot>%b</depot></filter>" % (b"<bay/>" * SUBTREE_NODES))
    with pytest.raises(YangError, match="A filter may have"):
        read_filter(depot_schema(), xml)
    with pytest.raises(YangError, match="A filter may have"):
        read_json_filter(depot_schema(), {"depot:depot": {"bay": [{}] * SUBTREE_NODES}})
