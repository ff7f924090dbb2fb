"""What the fleet tool needs of one kind of server."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import ClassVar, Self

from keyturn.engine.codec.xml_writer import escape
from keyturn.rollover.errors import NodeError
from keyturn.rollover.model import Abilities, ChainInfo, Clock, KeyHistory, NodeView
from keyturn.rollover.netconf.names import MONITORING, NETCONF, SYSTEM
from keyturn.rollover.netconf.session import Session, SshSession
from keyturn_datapath.keychain import Secret, parse_time

Modules = Mapping[str, Mapping[str, str]]
"""What a server implements, by namespace, each with its `revision`, `features` and `deviations`."""
CLOCK_FILTER = f'<system-state xmlns="{SYSTEM}"><clock/></system-state>'


class Driver(ABC):
    """One session with one server. Write `recognises`, `read` and `edit`.

    Locking, committing and saving follow the server's capabilities. Methods run on the fleet's
    event loop, one at a time for each server, and raise NodeError.
    """

    model: ClassVar[str]
    """What `keyturn_model` in an inventory calls it."""

    @classmethod
    @abstractmethod
    def recognises(cls, modules: Modules) -> bool: ...

    @classmethod
    async def connect(cls, session: SshSession, modules: Modules) -> Self:
        """Take over a session whose host key has been checked."""
        return cls(session, modules)

    def __init__(self, session: Session, modules: Modules) -> None:
        self.session, self.modules, self.host = session, modules, session.host
        self.abilities = Abilities(native=False)
        """What the server cannot do or show."""
        # A candidate that missed the change would undo it with its next commit.
        self.target = "candidate" if session.capabilities.offers("candidate") else "running"
        self._locks: list[str] = []
        self._unconfirmed = False

    @abstractmethod
    async def read(self, chain: str | None, secrets: bool) -> tuple[NodeView, list[ChainInfo]]:
        """Return the node, as `blank` makes it, and one of its chains or all."""

    @abstractmethod
    def edit(self, old: NodeView, new: NodeView) -> str:
        """Return the content of the `config` that turns one view into the other.

        The prefix `nc` is declared.
        """

    async def history(self) -> KeyHistory | None:
        """Return the life of each key, if the server remembers that."""
        return None

    def blank(self, clock: Clock) -> NodeView:
        nothing = ChainInfo("", exists=False)
        return NodeView(
            self.host.name, nothing, clock, self.abilities, peer_names=self.host.peer_names
        )

    def locks(self) -> list[str]:
        return list(dict.fromkeys(("running", self.target)))

    async def lock(self) -> None:
        """A server refuses the lock on a candidate with changes, and with a commit unconfirmed."""
        for name in self.locks():
            if name not in self._locks:
                await self.session.call(f"the lock on {name}", f"<lock>{_target(name)}</lock>")
                self._locks.append(name)

    async def unlock(self) -> None:
        if self._unconfirmed:
            self.session.close()  # Which has the server undo the commit.
        while self._locks:
            with suppress(NodeError):
                await self.session.call(
                    "an unlock", f"<unlock>{_target(self._locks.pop())}</unlock>"
                )

    def request(self, old: NodeView, new: NodeView, test_only: bool = False) -> str:
        """Return the whole edit-config."""
        options = "<test-option>test-only</test-option>" if test_only else ""
        if self.session.capabilities.offers("rollback-on-error"):
            options += "<error-option>rollback-on-error</error-option>"
        config = f'<config xmlns:nc="{NETCONF}">{self.edit(old, new)}</config>'
        return f"<edit-config>{_target(self.target)}{options}{config}</edit-config>"

    async def rehearse(self, old: NodeView, new: NodeView) -> None:
        """Have the server test an edit without making it, if it can."""
        request = self.request(old, new, test_only=True)  # Which may be refused here already.
        if self.session.capabilities.offers("validate:1.1"):
            await self._change(new, request)

    async def write(self, old: NodeView, new: NodeView, confirmed: bool = False) -> None:
        """With `confirmed`, the server undoes the edit unless `confirm` follows in time."""
        self._unconfirmed = confirmed and self.session.capabilities.offers("confirmed-commit")
        await self._change(new, *self.requests(old, new, confirmed))

    def requests(self, old: NodeView, new: NodeView, confirmed: bool) -> list[str]:
        commit = "<commit/>"
        if confirmed and self.session.capabilities.offers("confirmed-commit"):
            timeout = f"<confirm-timeout>{self.abilities.confirm_timeout}</confirm-timeout>"
            commit = f"<commit><confirmed/>{timeout}</commit>"
        return [self.request(old, new), *[commit] * (self.target == "candidate")]

    def masked_requests(self, old: NodeView, new: NodeView, confirmed: bool) -> list[str]:
        hidden = Secret(b"********")
        keys = (key for key in new.chain.keys.values() if key.secret or key.wrapped)
        chain = new.chain.with_keys(replace(key, secret=hidden, wrapped=None) for key in keys)
        return self.requests(old, replace(new, chain=chain), confirmed)

    async def confirm(self) -> None:
        if self._unconfirmed:
            await self.session.call("the confirmation", "<commit/>")
        self._unconfirmed = False

    async def _change(self, new: NodeView, *requests: str) -> None:
        try:
            for request in requests:
                await self.session.call("the change", request)
        except NodeError as error:
            if "candidate" in self._locks:  # So all that it holds is this session's.
                with suppress(NodeError):
                    await self.session.call("discard-changes", "<discard-changes/>")
            raise NodeError(error.node, _without_secrets_of(new, error.cause), error.tag) from None

    async def save(self) -> None:
        if self.session.capabilities.offers("startup"):
            copy = f"<copy-config>{_target('startup')}<source><running/></source></copy-config>"
            await self.session.call("the copy to startup", copy)

    async def clock(self) -> Clock:
        """Ask ietf-system, or else go by the time of this session's login."""
        before = time.time()
        if shown := await self._time(CLOCK_FILTER, "current-datetime"):
            return Clock.of(shown, before, time.time())
        own = f"<session><session-id>{escape(self.session.id)}</session-id></session>"
        sessions = f'<netconf-state xmlns="{MONITORING}"><sessions>{own}</sessions></netconf-state>'
        if MONITORING in self.modules and (login := await self._time(sessions, "login-time")):
            then = Clock.of(login, *self.session.logged_in)
            return replace(then, reading=before + then.offset - then.error)
        return Clock(before, known=False)

    async def _time(self, subtree: str, leaf: str) -> float | None:
        try:
            text = (await self.session.get(subtree)).findtext(f".//{{*}}{leaf}", "").strip()
        except NodeError as error:
            if error.tag is None:
                raise
            return None  # Some servers refuse a filter for a module that they lack.
        return parse_time(text) if text else None


def _target(name: str) -> str:
    return f"<target><{name}/></target>"


def _without_secrets_of(node: NodeView, message: str) -> str:
    """Some servers quote the value that they refuse, whole or cut short."""
    for secret in (key.secret.reveal() for key in node.chain.keys.values() if key.secret):
        for form in (" ".join(secret.decode(errors="replace").split()), secret.hex(":")):
            for length in range(len(form), min(len(form), 9) - 1, -1) if len(form) > 3 else ():
                message = message.replace(form[:length], "(the secret)")
    return message
