"""One node's NETCONF session, whichever datastores and modules its server has."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import paramiko
from lxml import etree
from ncclient import NCClientError
from ncclient.manager import Manager, make_device_handler
from ncclient.operations import RaiseMode, RPCError, TimeoutExpiredError

from keyturn.rollover.errors import NodeError
from keyturn.rollover.inventory.hosts import Host
from keyturn.rollover.model import Abilities, ChainInfo, Clock, NodeView
from keyturn.rollover.netconf import reading
from keyturn.rollover.netconf.names import KEY_CHAIN, MONITORING, NETCONF, OWN
from keyturn.rollover.netconf.session import DirectSession
from keyturn.rollover.netconf.ssh import Dialler
from keyturn.rollover.netconf.writing import edit_between

#: Yuma123 loses a request that it reads together with the client's hello.
_AFTER_HELLO = 0.3


class Server:
    """Every method raises NodeError, and nothing else that the node can cause."""

    def __init__(self, host: Host, dialler: Dialler) -> None:
        self.host = host
        self._locks: list[str] = []
        handler = make_device_handler(None)
        self._session = DirectSession(dialler.connect(host), handler)
        before = time.time()
        with self._asking("a NETCONF session"):
            self._session.connect(host.timeout)
        self._logged_in = (before, time.time())
        self._manager = Manager(self._session, handler, host.timeout, RaiseMode.ERRORS)
        self._offered = offered = self._session.server_capabilities
        modules = {uri.partition("?")[0]: offered[uri].parameters for uri in offered}
        self.has_startup = ":startup" in offered
        self._monitored = MONITORING in modules
        # A server may list a module's features in its library alone. It then refuses for itself.
        features = modules[KEY_CHAIN].get("features", "") if KEY_CHAIN in modules else None
        independent = features is None or "independent-send-accept-lifetime" in features
        self._abilities = Abilities(OWN in modules, independent)
        # Elsewhere a candidate that missed the change would undo it with its next commit.
        direct = self._abilities.native or ":candidate" not in offered
        self._target = "running" if direct else "candidate"
        if not self._abilities.native:
            time.sleep(_AFTER_HELLO)

    @property
    def connected(self) -> bool:
        return bool(self._session.connected)

    def close(self) -> None:
        self._session.close()

    @contextmanager
    def _asking(self, what: str) -> Iterator[None]:
        name = self.host.name
        try:
            yield
        except RPCError as error:
            first = (error.errlist or [error])[0]
            tag = (first.tag or "operation-failed").strip()
            cause = " ".join((first.message or "").split()).rstrip(".")
            raise NodeError(name, f"{what} was refused ({tag}): {cause}.", tag) from None
        except TimeoutExpiredError:
            self.close()
            raise NodeError(name, f"no answer to {what} in {self.host.timeout:g} s.") from None
        except (NCClientError, paramiko.SSHException, OSError, EOFError) as error:
            self.close()
            raise NodeError(
                name, f"lost during {what}: {str(error) or 'the connection was closed'}."
            ) from None
        except (ValueError, LookupError, etree.LxmlError) as error:
            cause = str(error) if type(error) is ValueError else "it is not as the models say"
            raise NodeError(name, f"the answer to {what} cannot be used: {cause}.") from None

    def lock(self) -> None:
        """A server refuses the lock on a candidate with changes, and with a commit unconfirmed."""
        for name in dict.fromkeys(("running", self._target)):
            if name not in self._locks:
                with self._asking(f"the lock on {name}"):
                    self._manager.lock(name)
                self._locks.append(name)

    def unlock(self) -> None:
        while self._locks:
            with suppress(NodeError), self._asking("an unlock"):
                self._manager.unlock(self._locks.pop())

    def rehearse(self, old: NodeView, new: NodeView) -> None:
        if ":validate:1.1" in self._offered:
            self._edit(old, new, lambda: None, test_option="test-only")

    def write(self, old: NodeView, new: NodeView) -> None:
        self._edit(old, new, self._manager.commit)

    def _edit(
        self, old: NodeView, new: NodeView, commit: Callable[[], None], **options: str
    ) -> None:
        if ":rollback-on-error" in self._offered:
            options["error_option"] = "rollback-on-error"
        try:
            with self._asking("the change"):
                self._manager.edit_config(edit_between(old, new), target=self._target, **options)
                if self._target == "candidate":
                    commit()
        except NodeError as error:
            if "candidate" in self._locks:  # So all that it holds is this session's.
                with suppress(NodeError), self._asking("discard-changes"):
                    self._manager.discard_changes()
            raise NodeError(error.node, _without_secrets_of(new, error.cause), error.tag) from None

    def save(self) -> None:
        with self._asking("the copy to startup"):
            self._manager.copy_config("running", "startup")

    def read(self, chain: str | None, secrets: bool = False) -> dict[str, NodeView]:
        """Return a view for one chain, or for each, and under "" for a chain that is absent."""
        with self._asking("a read"):
            if self._abilities.native:
                node, chains = self._read_native(chain, secrets)
            else:
                node, chains = self._read_standard(chain)
        return {"": node} | {name: replace(node, chain=each) for name, each in chains.items()}

    def _get(self, *filters: str, config: bool = False) -> etree._Element:
        subtree = f'<filter xmlns="{NETCONF}" type="subtree">{"".join(filters)}</filter>'
        reply = (
            self._manager.get_config("running", subtree) if config else self._manager.get(subtree)
        )
        data: etree._Element | None = reply.data_ele
        if data is None:
            raise ValueError("it has no data")
        return data

    def _blank(self, clock: Clock, data: etree._Element) -> NodeView:
        abilities = replace(self._abilities, wraps_keys=reading.wraps_keys(data))
        return NodeView(self.host.name, ChainInfo("", exists=False), clock, abilities)

    def _read_native(
        self, name: str | None, secrets: bool
    ) -> tuple[NodeView, dict[str, ChainInfo]]:
        state = reading.chain_filter(name, reading.CHAIN_STATE)
        before = time.time()
        data = self._get(state, reading.WRAP_FILTER, reading.RIFT_FILTER, reading.CLOCK_FILTER)
        clock = _clock(reading.current_time(data), before, time.time())
        node = reading.with_router(self._blank(clock, data), data)
        chains = reading.chains(data, wrapped=False)
        if secrets:
            config = self._get(reading.chain_filter(name), config=True)
            for each in reading.chains(config, node.abilities.wraps_keys).values():
                if known := chains.get(each.name):
                    chains[each.name] = _with_secrets(known, each)
        return node, chains

    def _read_standard(self, name: str | None) -> tuple[NodeView, dict[str, ChainInfo]]:
        data = self._get(reading.chain_filter(name), reading.WRAP_FILTER, config=True)
        node = self._blank(self._standard_clock(), data)
        chains = reading.chains(data, node.abilities.wraps_keys)
        if not self.host.compare_secrets:
            chains = {name: _without_secrets(chain) for name, chain in chains.items()}
        return node, chains

    def _standard_clock(self) -> Clock:
        before = time.time()
        with suppress(RPCError):  # Some servers refuse a filter for a module that they lack.
            if (shown := reading.current_time(self._get(reading.CLOCK_FILTER))) is not None:
                return _clock(shown, before, time.time())
        with suppress(RPCError):
            if self._monitored:
                login = reading.login_time(self._get(reading.login_filter(self._session.id)))
                then = _clock(login, *self._logged_in)
                return replace(then, reading=before + then.offset - then.error)
        return _clock(None, before, before)


def _clock(shown: float | None, before: float, after: float) -> Clock:
    if shown is None:
        return Clock(before, known=False)
    cut_off = 1.0 if shown.is_integer() else 0.0
    return Clock(shown, shown + (cut_off - before - after) / 2, (after - before + cut_off) / 2)


def _without_secrets_of(node: NodeView, message: str) -> str:
    """Some servers quote the value that they refuse."""
    for secret in (key.secret.reveal() for key in node.chain.keys.values() if key.secret):
        for form in (" ".join(secret.decode(errors="replace").split()), secret.hex(":")):
            message = message.replace(form, "(the secret)") if len(form) > 3 else message
    return message


def _with_secrets(chain: ChainInfo, config: ChainInfo) -> ChainInfo:
    pairs = ((key, config.keys[key.id]) for key in chain.keys.values() if key.id in config.keys)
    return chain.with_keys(replace(k, secret=c.secret, wrapped=c.wrapped) for k, c in pairs)


def _without_secrets(chain: ChainInfo) -> ChainInfo:
    return chain.with_keys(replace(k, secret=None, check_value=None) for k in chain.keys.values())
