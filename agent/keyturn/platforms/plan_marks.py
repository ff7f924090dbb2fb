"""How a plan for several controllers marks a chain's description, on every kind of server."""

import re

_PLAN = re.compile(r" ?\[keyturn: plan ([0-9a-f]{8})\]")


def with_plan(description: str, plan: str | None) -> str:
    return " ".join(filter(None, [split_plan(description)[0], plan and f"[keyturn: plan {plan}]"]))


def split_plan(description: str) -> tuple[str, str | None]:
    return _PLAN.sub("", description), match[1] if (match := _PLAN.search(description)) else None
