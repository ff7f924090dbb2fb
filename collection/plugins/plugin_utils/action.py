"""What the actions share. They run in the controller's process, so no secret reaches a file."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

from ansible.errors import AnsibleActionFail
from ansible.module_utils.common.arg_spec import ArgumentSpecValidator
from ansible.plugins.action import ActionBase

from keyturn.rollover import ChainInfo, Fleet, FleetError, Lifetime
from keyturn.rollover.inventory.hosts import VARIABLES, host_from
from keyturn_common.times import format_time

Members = dict[str, Any]


class FleetAction(ActionBase):  # type: ignore[misc]
    _requires_connection = False
    _supports_check_mode = True
    OPTIONS: ClassVar[Members]

    @abstractmethod
    def work(self, given: Members) -> Members: ...

    def run(self, tmp: None = None, task_vars: Members | None = None) -> Members:
        self._variables: Mapping[str, Any] = task_vars or {}
        checked = ArgumentSpecValidator(self.OPTIONS).validate(self._task.args)
        if checked.error_messages:
            # Ansible's own message may quote a value.
            names = ", ".join(self.OPTIONS)
            raise AnsibleActionFail(f"An option is unknown, missing or of another type: {names}.")
        try:
            return self.work(checked.validated_parameters)
        except FleetError as error:
            return {"failed": True, "msg": str(error)}

    def fleet(self) -> Fleet:
        """The task's own host."""
        named = self._variables.keys() & VARIABLES
        variables = {name: self._templar.template(self._variables[name]) for name in named}
        return Fleet([host_from(str(self._variables["inventory_hostname"]), variables)])


def _ends(name: str, lifetime: Lifetime) -> Members:
    ends = {f"{name}_start": lifetime.start, f"{name}_end": lifetime.end}
    return {end: format_time(time) for end, time in ends.items() if abs(time) < float("inf")}


def described(chain: ChainInfo) -> Members:
    """A secret shows only as its check value."""
    keys = [
        {
            "id": key.id,
            "algorithm": key.algorithm,
            "check_value": key.check_value.hex(":") if key.check_value else None,
            **_ends("send", key.send),
            **_ends("accept", key.accept),
        }
        for _, key in sorted(chain.keys.items())
    ]
    members = {"name": chain.name, "accept_tolerance": chain.accept_tolerance, "keys": keys}
    return members if chain.exists else {}
