"""How work on a fleet fails. No message holds a secret."""

from collections.abc import Iterable

from keyturn_common.text import printable

_NAMED = 8


class FleetError(Exception):
    """Something stands in the way. Each reason is a sentence, and names the node if it has one."""

    def __init__(self, *reasons: str) -> None:
        self.reasons = tuple(map(printable, reasons))
        super().__init__("\n".join(self.reasons))


class NodeError(FleetError):
    """One node could not be reached, or refused a request."""

    def __init__(self, node: str, cause: str, tag: str | None = None) -> None:
        super().__init__(f"{node}: {cause}")
        self.node, self.cause = node, printable(cause)
        #: The error-tag, if the node answered. Without one, a change may have taken effect.
        self.tag = tag


def refuse_if(reasons: Iterable[object]) -> None:
    if distinct := list(dict.fromkeys(map(str, reasons))):
        raise FleetError(*distinct)


def listed(items: Iterable[object]) -> str:
    """Join names for a sentence, which a fleet of thousands must not make unreadable."""
    names = [str(item) for item in items]
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return ", ".join(names[:_NAMED]) + more


class UnknownModel(NodeError):
    """The server answers, but keeps its key chains in a model that no driver knows."""
