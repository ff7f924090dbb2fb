"""Changes the users of a fleet's nodes, over NETCONF."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import orjson
from lxml import etree

from keyturn.admin.accounts import TOPS, Accounts
from keyturn.admin.place import AdminError
from keyturn.daemon.models import node_schema
from keyturn.engine.codec.json_reader import JsonReader
from keyturn.engine.codec.json_writer import JsonWriter
from keyturn.engine.codec.xml_reader import XmlReader
from keyturn.engine.codec.xml_writer import XmlWriter
from keyturn.engine.errors import YangError
from keyturn.engine.paths import Path
from keyturn.engine.schema import Schema
from keyturn.engine.tree import NOTHING
from keyturn.restconf.api_path import parse_api_path
from keyturn.rollover import Fleet
from keyturn.rollover.drivers.driver import Driver
from keyturn.rollover.errors import NodeError, refuse_if
from keyturn.rollover.netconf.names import NETCONF

Change = Callable[[Accounts], object]


@dataclass
class _Draft:
    """A node's users as they were read, which takes down a change in place of making it."""

    schema: Schema
    data: etree._Element
    config: str = ""

    def read(self, top: str) -> dict[str, Any]:
        node, reader = self.schema / top, XmlReader(self.schema)
        value = reader.node(self.schema.root, self.data).get(node, NOTHING)
        found: dict[str, Any] = orjson.loads(
            orjson.dumps(JsonWriter(self.schema).object(node, value))
        )
        return found

    def change(self, merge: Mapping[str, Any], remove: Sequence[str] = ()) -> None:
        root = self.schema.root
        merged = JsonReader(self.schema).node(root, dict(merge))
        self.config = XmlWriter(self.schema).children(root, merged) + _removals(
            [parse_api_path(self.schema, path) for path in remove]
        )


def _removals(paths: Sequence[Path]) -> str:
    made: dict[Path, etree._Element] = {(): etree.Element("config")}
    for path in paths:
        for length, step in enumerate(path, 1):
            if path[:length] not in made:
                element = made[path[:length]] = etree.SubElement(
                    made[path[: length - 1]], step.schema.tag
                )
                for leaf, value in zip(step.schema.keys, step.key or (), strict=False):
                    etree.SubElement(element, leaf.tag).text = str(value)
                if step.key and not step.schema.keys:
                    element.text = str(step.key[0])
        made[path].set(f"{{{NETCONF}}}operation", "remove")
    return "".join(etree.tostring(each, encoding="unicode") for each in made[()])


def change_users(fleet: Fleet, change: Change) -> dict[str, bool]:
    """Make a change on every node, or on none if one would refuse it. Tell where it had an effect.

    Raises FleetError.
    """
    schema = node_schema()
    filters = [f'<{(top := schema / name).name} xmlns="{top.module.namespace}"/>' for name in TOPS]

    async def draft(driver: Driver) -> str:
        drafted = _Draft(schema, await driver.session.get(*filters, config=True))
        try:
            change(Accounts(drafted))
        except (AdminError, YangError) as error:
            raise NodeError(driver.host.name, f"{error}") from None
        await edit(driver, drafted.config, "test-only")
        return drafted.config

    async def edit(driver: Driver, config: str, test: str) -> None:
        options = f"<target><running/></target><test-option>{test}</test-option>"
        if config:
            request = f"<edit-config>{options}<config>{config}</config></edit-config>"
            await driver.session.call("the change", request)

    async def write(driver: Driver) -> None:
        await edit(driver, configs[driver.host.name], "test-then-set")
        await driver.save()

    nodes, names = fleet.own_nodes()
    with nodes.locked(names):
        configs, failures = nodes.each(draft, names)
        refuse_if([*failures.values(), "Nothing was changed."] if failures else ())
        _, failures = nodes.each(write, [name for name in names if configs[name]])
        refuse_if([*failures.values(), "Run this again to finish."] if failures else ())
    return {name: bool(config) for name, config in configs.items()}
