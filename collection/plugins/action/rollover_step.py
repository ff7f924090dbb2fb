"""The module `rollover_step`, of which the role's tasks consist."""

from typing import ClassVar

from ansible_collections.keyturn.keychain.plugins.plugin_utils.action import FleetAction, Members

from keyturn.rollover import PHASES, FleetError, PhasedPlan, make_plan, read_policy, read_secrets
from keyturn.rollover.secret_files import from_line
from keyturn_common.spans import parse_span


class ActionModule(FleetAction):
    OPTIONS: ClassVar[Members] = {
        "phase": {"choices": ["survey", "plan", *map(str, PHASES)], "required": True},
        **{name: {"type": "str"} for name in ("chain", "plan", "algorithm", "max_age")},
        **{name: {"type": "list", "elements": "str"} for name in ("surveys", "receipts")},
        **{name: {"type": "path"} for name in ("secret_file", "policy")},
        "secret": {"type": "str", "no_log": True},
    }

    def work(self, given: Members) -> Members:
        phase, is_check = given["phase"], self._task.check_mode
        if phase == "survey":
            with self.fleet() as fleet:
                (survey,) = fleet.survey(given["chain"] or "").values()
            return {"changed": False, "survey": survey}
        secrets = read_secrets(given["secret_file"]) if given["secret_file"] else ()
        secrets += (from_line(given["secret"]),) if given["secret"] else ()
        store = read_policy(given["policy"]) if given["policy"] else None
        if phase == "plan":
            plan = make_plan(
                given["surveys"] or (),
                secrets=secrets,
                store=store,
                algorithm=given["algorithm"] or None,
                max_age=_span(given["max_age"]),
                dry_run=is_check,
            )
            return {
                "changed": False,
                "plan": plan.dumps(),
                "msg": plan.summary,
                "notes": [*plan.notes],
            }
        plan = PhasedPlan.loads(given["plan"] or "")
        if is_check:
            return {"changed": bool(plan.job) and "verify" not in phase, "receipt": ""}
        with self.fleet() as fleet:
            report, own = fleet.step(
                plan, phase, given["receipts"] or (), secrets=secrets, store=store
            )
        if not report.ok:
            raise FleetError(*report.errors)
        return {"changed": bool(report.applied), "receipt": own[0]}


def _span(text: str | None) -> float | None:
    try:
        return parse_span(text) if text else None
    except ValueError:
        raise FleetError("max_age must be a span of time with its unit, such as 90d.") from None
