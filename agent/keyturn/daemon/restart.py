"""The rpc `restart`, up to the point where the node begins to stop."""

import asyncio
import logging
import os
import subprocess
import time
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

from keyturn.bindings.rift.consumer import Rift
from keyturn.components.component import Component, NodeContext
from keyturn.daemon import succession
from keyturn.datastore.session import Session
from keyturn.engine.errors import Tag, YangError
from keyturn.engine.schema import Features
from keyturn.operations.events import timestamp
from keyturn.operations.operations import Call
from keyturn_common.text import printable

log = logging.getLogger("keyturn.daemon")

TRIAL_PASSED = "keyturn trial passed"
LONGEST_TRIAL = 120
#: A neighbor's nonce leaves the window after five minutes.
LEAST_HOLD, MOST_HOLD = 30, 240
_LAST_REPLY = 0.2


class Restart(Component):
    modules: ClassVar[Features] = {"keyturn-node": ()}

    def __init__(self, node: NodeContext) -> None:
        super().__init__(node)
        self.stop_node: Callable[[], object] = lambda: None
        self._rift, self._is_trying = node.find(Rift), False
        operations = node.operations
        operations.handlers[operations.schema / "keyturn-node:restart"] = self._restart
        process = {"keyturn-node:process": {"started": timestamp(time.time())}}
        operations.state.provide(operations.schema.root, list(process), lambda _: process)

    async def _restart(self, call: Call) -> None:
        if self._is_trying:
            raise YangError(Tag.IN_USE, "Another restart is under way.")
        self._is_trying = True
        try:
            await self._try(call.session)
        finally:
            self._is_trying = False

    async def _try(self, session: Session) -> None:
        operations = self.node.operations
        datastores = operations.datastores

        def sample() -> dict[str, Any]:
            datastores.check_at_rest(session)
            return {"datastores": datastores.unstored(), Rift.name: self._rift.sample()}

        def freeze() -> None:
            datastores.check_at_rest(session)
            datastores.is_frozen = True
            # Here and not after an await, since the caller may go away.
            self._rift.hold_for(hold)
            self.node.handover.given = {}
            loop.call_soon_threadsafe(loop.call_later, _LAST_REPLY, self.stop_node)

        loop = asyncio.get_running_loop()
        seconds = await asyncio.to_thread(_trial, await operations.writes.run(sample))
        hold = min(LEAST_HOLD + round(5 * seconds), MOST_HOLD)
        await operations.writes.run(freeze)
        log.info("restarting for %s; neighbors wait up to %d s", printable(session.user), hold)


def _trial(handover: Mapping[str, Any]) -> float:
    """Have the installed program show that it can take over, and return how long that took."""
    began = time.monotonic()
    descriptor, environment = succession.packed({**handover, "trial": True})
    try:
        ended = subprocess.run(
            succession.command(),
            env=environment | {"NOTIFY_SOCKET": "", "KEYTURN_TRACEBACK": ""},
            pass_fds=[descriptor],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=LONGEST_TRIAL,
        )
        if ended.returncode == 0 and TRIAL_PASSED in ended.stdout:
            return time.monotonic() - began
        cause = ended.stderr.strip().rpartition("\n")[2] or f"its status is {ended.returncode}"
    except subprocess.TimeoutExpired:
        cause = f"it took over {LONGEST_TRIAL} s"
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}"
    finally:
        os.close(descriptor)
    cause = printable(cause.removeprefix("keyturn: ")[:1000].rstrip("."))
    message = f"The installed program failed its trial, so the running one goes on: {cause}."
    raise YangError(Tag.OPERATION_FAILED, message, app_tag="trial-failed")
