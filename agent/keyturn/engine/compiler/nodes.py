"""Compiles data definition statements into schema nodes."""

from __future__ import annotations

from collections.abc import Callable

from keyturn.engine.compiler.statements import Context, Statement, argument
from keyturn.engine.schema import Case, Choice, Kind, Must, SchemaNode, When

_KINDS = {
    "container": Kind.CONTAINER,
    "list": Kind.LIST,
    "leaf": Kind.LEAF,
    "leaf-list": Kind.LEAF_LIST,
    "anydata": Kind.ANYDATA,
    "anyxml": Kind.ANYDATA,
    "rpc": Kind.OPERATION,
    "action": Kind.OPERATION,
    "notification": Kind.NOTIFICATION,
}
_NOT_DATA = (Kind.OPERATION, Kind.NOTIFICATION)


class NodeCompiler:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.leaves: dict[SchemaNode, Statement] = {}
        """The nodes that still need a type."""

    def fill(self, parent: SchemaNode, statements: list[Statement], keys: str = "") -> None:
        """Give a node its children."""
        found: list[SchemaNode] = []
        for statement in statements:
            self._collect(parent, statement, (), (), found)
        by_name = {child.name: child for child in found if child.module is parent.module}
        parent.keys = tuple(by_name[name.rpartition(":")[2]] for name in keys.split())
        for key in parent.keys:
            key.is_key = True
        data = (child for child in found if child.kind not in _NOT_DATA and not child.is_key)
        parent.children = (*parent.keys, *data)
        parent.operations = tuple(child for child in found if child.kind in _NOT_DATA)
        names = [child.name for child in parent.children]
        for child in parent.children:
            child.rivals = frozenset().union(*(c.choice.members - c.members for c in child.cases))
            parent.by_tag[child.tag] = parent.by_member[child.qualified] = child
            if child.member == child.name or names.count(child.name) == 1:
                parent.by_member[child.name] = child

    def _is_present(self, statement: Statement) -> bool:
        augment = getattr(statement, "i_augment", None)
        return (
            statement.i_module.i_modulename in self._context.features
            and self._context.is_enabled(statement)
            and (augment is None or self._context.is_enabled(augment))
        )

    def _whens(self, statement: Statement) -> tuple[When, ...]:
        module = self._context.modules[statement.i_module.i_modulename]
        augment = getattr(statement, "i_augment", None)
        whens = [(when, True) for when in (augment.search("when") if augment else ())]
        for when in statement.search("when"):
            inherited = getattr(when, "i_origin", None) == "uses"
            whens.append((when, inherited or statement.keyword in ("choice", "case")))
        return tuple(When(self._context.xpath(when, module), outer) for when, outer in whens)

    def _collect(
        self,
        parent: SchemaNode,
        statement: Statement,
        cases: tuple[Case, ...],
        whens: tuple[When, ...],
        found: list[SchemaNode],
    ) -> None:
        if not self._is_present(statement):
            return
        whens += self._whens(statement)
        if statement.keyword != "choice":
            node = self._node(parent, statement)
            node.cases, node.whens = cases, whens
            for case in cases:
                case.members.add(node)
                case.choice.members.add(node)
            found.append(node)
            return
        mandatory = argument(statement, "mandatory") == "true"
        choice = Choice(statement.arg, mandatory, bool(statement.i_config), cases, whens)
        parent.choices += (choice,)
        for branch in filter(self._is_present, statement.i_children):
            case = Case(branch.arg, choice)
            if branch.arg == argument(statement, "default"):
                choice.default = case
            inner = whens + self._whens(branch)
            for child in branch.i_children:
                self._collect(parent, child, (*cases, case), inner, found)

    def _node(self, parent: SchemaNode, statement: Statement) -> SchemaNode:
        node = self._bare(parent, statement)
        if node.kind is Kind.OPERATION:
            node.output = self._bare(parent, statement)
            for part in statement.i_children:
                self._body(node if part.keyword == "input" else node.output, part)
            return node
        most = argument(statement, "max-elements")
        node.max_elements = int(most) if most and most != "unbounded" else None
        node.min_elements = int(argument(statement, "min-elements") or 0)
        node.presence = argument(statement, "presence") is not None
        node.mandatory = argument(statement, "mandatory") == "true"
        node.user_ordered = argument(statement, "ordered-by") == "user"
        self._body(node, statement)
        if node.kind in (Kind.LEAF, Kind.LEAF_LIST):
            self.leaves[node] = statement
        for unique in statement.search("unique"):
            ways = tuple(_way_down(node, descendant) for descendant in unique.arg.split())
            node.unique += (ways,) if all(ways) else ()
        return node

    def _bare(self, parent: SchemaNode, statement: Statement) -> SchemaNode:
        module = self._context.modules[statement.i_module.i_modulename]
        config = getattr(statement, "i_config", None) is True
        node = SchemaNode(_KINDS[statement.keyword], statement.arg, module, parent, config)
        node.member = node.name if module is parent.module else node.qualified
        node.description = argument(statement, "description") or ""
        node.extensions = frozenset(
            ":".join(sub.keyword) for sub in statement.substmts if isinstance(sub.keyword, tuple)
        )
        return node

    def _body(self, node: SchemaNode, statement: Statement) -> None:
        node.musts = tuple(
            Must(
                self._context.xpath(must, node.module),
                argument(must, "error-message"),
                argument(must, "error-app-tag"),
            )
            for must in statement.search("must")
        )
        self.fill(node, getattr(statement, "i_children", []), argument(statement, "key") or "")


def _way_down(node: SchemaNode, descendant: str) -> tuple[SchemaNode, ...]:
    """Return the data nodes of a descendant schema node identifier; none if a feature is off."""
    names = [part.rpartition(":")[2] for part in descendant.split("/")]
    way: list[SchemaNode] = []
    while names:
        for child in (way[-1] if way else node).children:
            own = [name for case in child.cases for name in (case.choice.name, case.name)]
            if names[: len(own) + 1] == [*own, child.name]:
                way.append(child)
                del names[: len(own) + 1]
                break
        else:
            return ()
    return tuple(way)


def summarise(node: SchemaNode, is_secret: Callable[[SchemaNode], bool]) -> None:
    """Record on each node what lies below it, so that readers can skip whole subtrees."""
    node.secret = bool(node.parent and (node.parent.secret or is_secret(node)))
    for child in (*node.children, *node.operations):
        summarise(child, is_secret)
    if node.output:
        summarise(node.output, is_secret)
    node.has_secret = node.secret or any(child.has_secret for child in node.children)
    node.has_state = not node.config or any(child.has_state for child in node.children)
    node.has_list = any(child.has_list or child.kind is Kind.LIST for child in node.children)
    node.has_default = node.default is not None or any(c.has_default for c in node.children)
