"""Calls the rpcs of `keyturn-node` on one node or on a fleet, alike."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, Protocol

from lxml import etree

from keyturn.engine.codec.xml_writer import escape
from keyturn.rollover import Fleet
from keyturn.rollover.drivers.driver import Driver
from keyturn.tools.client import Client
from keyturn.tools.errors import ToolError

Members = dict[str, Any]
Answers = tuple[dict[str, Members], dict[str, str]]
"""Each node's output, and for those that gave none, why."""

_MODULE, _NAMESPACE = "keyturn-node", "urn:keyturn:yang:node"
_LISTS = ("note", "commit")
_NO_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


class Nodes(Protocol):
    names: list[str]

    def call(self, rpc: str, inputs: Mapping[str, Members]) -> Answers:
        """Call the nodes that have an input."""

    def started(self, names: Collection[str]) -> Answers:
        """Log in where need be, and read `process`."""

    def locked(self) -> AbstractContextManager[object]: ...

    def log_in_again(self) -> None: ...


class OneNode:
    """Each request is a connection of its own, and there are no locks."""

    def __init__(self, client: Client) -> None:
        self._client, self.names = client, [client.place]

    def _ask(self, request: Callable[[], Members]) -> Answers:
        try:
            return {self._client.place: request()}, {}
        except ToolError as error:
            return {}, {self._client.place: str(error)}

    def call(self, rpc: str, inputs: Mapping[str, Members]) -> Answers:
        if (given := inputs.get(self._client.place)) is None:
            return {}, {}
        return self._ask(lambda: self._client.call(_MODULE, rpc, given))

    def started(self, names: Collection[str]) -> Answers:
        return self._ask(lambda: self._client.get(top := f"{_MODULE}:process")[top])

    def locked(self) -> AbstractContextManager[object]:
        return nullcontext()

    def log_in_again(self) -> None:
        pass


class FleetNodes:
    def __init__(self, fleet: Fleet) -> None:
        """Raises FleetError."""
        self._nodes, self.names = fleet.own_nodes()

    def _ask(self, names: Collection[str], ask: Callable[[Driver], Any]) -> Answers:
        present = [name for name in names if name in self._nodes.drivers]
        answers, failures = self._nodes.each(ask, present)
        absent = {name: f"{name}: it does not answer." for name in names if name not in present}
        return answers, {name: str(error) for name, error in failures.items()} | absent

    def call(self, rpc: str, inputs: Mapping[str, Members]) -> Answers:
        async def ask(driver: Driver) -> Members:
            given = inputs[driver.host.name].items()
            leaves = "".join(f"<{name}>{_text(value)}</{name}>" for name, value in given)
            request = f'<{rpc} xmlns="{_NAMESPACE}">{leaves}</{rpc}>'
            return _members(await driver.session.call(rpc, request, patience=300))

        return self._ask(inputs, ask)

    def started(self, names: Collection[str]) -> Answers:
        async def ask(driver: Driver) -> Members:
            data = await driver.session.get(f'<process xmlns="{_NAMESPACE}"/>')
            return {"started": data.findtext(".//{*}started")}

        self._nodes.connect()
        return self._ask(names, ask)

    @contextmanager
    def locked(self) -> Iterator[None]:
        with self._nodes.locked(self.names):
            yield

    def log_in_again(self) -> None:
        self._nodes.close()
        self._nodes.connect()


def control_character_in(text: str) -> int | None:
    """Return the line of the first character that no request can carry."""
    return text.count("\n", 0, found.start()) + 1 if (found := _NO_XML.search(text)) else None


def _text(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else escape(str(value))


def _members(element: etree._Element) -> Members:
    members: Members = {}
    for child in element:
        name, value = etree.QName(child).localname, _members(child) or child.text or ""
        if name in _LISTS:
            members.setdefault(name, []).append(value)
        else:
            members[name] = value
    return members
