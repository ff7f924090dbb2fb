"""The compiled schema: modules, identities and the tree of data nodes.

Choices and cases never appear in data, so they are no nodes here: each node lists the cases
that it lies in. Nothing changes once the schema is in use.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from copy import copy
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path as FilePath
from typing import Any, Protocol


class Kind(Enum):
    ROOT = auto()
    CONTAINER = auto()
    LIST = auto()
    LEAF = auto()
    LEAF_LIST = auto()
    ANYDATA = auto()
    OPERATION = auto()
    """An rpc or action. Its children are the input; `output` is a node of the same name."""
    NOTIFICATION = auto()


# Looking a member up on an Enum is slow enough to show in the per-node loops.
CONTAINER, LIST, LEAF, LEAF_LIST, ANYDATA = (
    Kind.CONTAINER,
    Kind.LIST,
    Kind.LEAF,
    Kind.LEAF_LIST,
    Kind.ANYDATA,
)


@dataclass(frozen=True)
class Submodule:
    name: str
    revision: str
    file: FilePath


@dataclass(eq=False)
class Module:
    name: str
    revision: str
    """Empty for a module without a revision statement."""
    namespace: str
    prefix: str
    yang_version: str
    file: FilePath
    implemented: bool
    features: tuple[str, ...] = ()
    deviated_by: tuple[str, ...] = ()
    submodules: tuple[Submodule, ...] = ()
    built_in: bool = True
    """False for one that the user supplied, or that is there only for the sake of those."""
    text: str | None = None
    """What clients are given, if not the content of `file`."""


Features = Mapping[str, Collection[str] | None]
"""The modules to implement, each with its enabled features; None enables them all."""

Prefixes = Callable[[str | None], Module | None]
"""Resolves a prefix, or None for no prefix, in the place where a value or expression stands."""


class PrefixTable(dict[str | None, Module | None]):
    """The prefixes of one file, as `Prefixes` that can be cached with the schema."""

    def __call__(self, prefix: str | None) -> Module | None:
        return self.get(prefix)


class Identity(str):
    """An identity, which as a string is `module:name`."""

    module: Module
    name: str
    ancestors: frozenset[str]


class BadValue(Exception):
    """A value that its type forbids. `reason` never repeats the value, which may be a secret."""

    def __init__(self, reason: str, app_tag: str | None = None) -> None:
        super().__init__(reason)
        self.reason = reason
        self.app_tag = app_tag


class LeafType:
    """A built-in type with all the restrictions that typedefs and the leaf put on it."""

    name: str
    uses_prefixes = False
    """Whether values name modules, so that reading and writing them needs prefixes."""

    def parse(self, text: str, prefixes: Prefixes) -> Any:
        """Return the value of a lexical form, as in XML or a path. Raises BadValue."""
        raise NotImplementedError

    def from_json(self, value: object, prefixes: Prefixes) -> Any:
        if not isinstance(value, str):
            raise BadValue("it must be a JSON string")
        return self.parse(value, prefixes)

    def text(self, value: Any) -> str:
        """Return the canonical form, with module names as prefixes."""
        return str(value)

    def to_json(self, value: Any) -> object:
        return self.text(value)

    def to_xml(self, value: Any) -> tuple[str, dict[str, Module]]:
        """Return the XML text, not yet escaped, and the prefixes to declare for it."""
        return self.text(value), {}

    def member_for(self, value: Any) -> LeafType:
        """Return the type that a value has, looking through unions and leafrefs."""
        return self

    def holds(self, value: Any) -> bool:
        """Whether a value, which may come from another member of a union, is of this type."""
        try:
            parsed = self.parse(self.text(value), lambda prefix: None)
        except (BadValue, TypeError, ValueError):
            return False
        return type(parsed) is type(value) or (type(parsed) is str and isinstance(value, str))


class SchemaExpression(Protocol):
    """An XPath expression of a module, which `xpath/` compiles and evaluates at a cursor."""

    text: str
    expression: Any

    def select(self, context: Any) -> list[Any]: ...

    def is_true(self, context: Any) -> bool: ...


@dataclass(frozen=True, eq=False)
class When:
    condition: SchemaExpression
    on_parent: bool
    """True under augment, uses, choice and case, where the context is the parent (7.21.5)."""


@dataclass(frozen=True, eq=False)
class Must:
    condition: SchemaExpression
    message: str | None
    app_tag: str | None


@dataclass(eq=False)
class Choice:
    name: str
    mandatory: bool
    config: bool
    within: tuple[Case, ...]
    whens: tuple[When, ...]
    default: Case | None = None
    members: set[SchemaNode] = field(default_factory=set)


@dataclass(eq=False)
class Case:
    name: str
    choice: Choice
    members: set[SchemaNode] = field(default_factory=set)


@dataclass(eq=False, repr=False, slots=True)
class SchemaNode:
    kind: Kind
    name: str
    module: Module
    parent: SchemaNode | None
    config: bool
    description: str = ""
    extensions: frozenset[str] = frozenset()
    """The extension statements on this node, each as `module:name`."""
    children: tuple[SchemaNode, ...] = ()
    """Data nodes in the order of encoding, a list's keys first."""
    operations: tuple[SchemaNode, ...] = ()
    """The rpcs, actions and notifications defined here."""
    output: SchemaNode | None = None
    mirrors: tuple[SchemaNode, ...] = ()
    """On the root, the nodes that `Schema.add_mirror` made."""
    original: SchemaNode | None = None
    """On a mirror, the node that it shows."""
    is_defined: bool = True
    """False on a mirror that no module defines."""
    only_mirrored: bool = False
    """On state that shows in a mirror, and not in its original."""
    keys: tuple[SchemaNode, ...] = ()
    is_key: bool = False
    presence: bool = False
    mandatory: bool = False
    user_ordered: bool = False
    min_elements: int = 0
    max_elements: int | None = None
    unique: tuple[tuple[tuple[SchemaNode, ...], ...], ...] = ()
    """For each unique statement, the way down to each of its leaves."""
    type: LeafType = field(init=False)
    default: Any = None
    whens: tuple[When, ...] = ()
    musts: tuple[Must, ...] = ()
    choices: tuple[Choice, ...] = ()
    cases: tuple[Case, ...] = ()
    rivals: frozenset[SchemaNode] = frozenset()
    """The siblings in other cases of the same choice, which creating this node removes."""
    secret: bool = False
    has_secret: bool = False
    has_state: bool = False
    has_default: bool = False
    has_list: bool = False
    """Whether there is a list below this node."""
    member: str = ""
    """The name in JSON and paths: with the module's name where that differs from the parent's."""
    by_tag: dict[str, SchemaNode] = field(default_factory=dict)
    """Children by `{namespace}name`."""
    by_member: dict[str, SchemaNode] = field(default_factory=dict)
    """Children by `module:name`, and by plain name where only one has it."""

    def __repr__(self) -> str:
        return f"<{self.kind.name.lower()} {self.location}>"

    def __truediv__(self, names: str) -> SchemaNode:
        """Return a descendant, as in `chains / "key-chain/key"`. Raises KeyError."""
        node = self
        for name in names.split("/"):
            found = node.by_member.get(name) or node.operation(name)
            if found is None:
                raise KeyError(f"{node.location} has no child {name}")
            node = found
        return node

    def operation(self, name: str) -> SchemaNode | None:
        """Return the rpc, action or notification here called `module:name` or `name`."""
        return next((op for op in self.operations if name in (op.qualified, op.name)), None)

    @property
    def qualified(self) -> str:
        return f"{self.module.name}:{self.name}"

    @property
    def tag(self) -> str:
        return f"{{{self.module.namespace}}}{self.name}"

    @property
    def location(self) -> str:
        return "/" + "/".join(node.member for node in self.lineage())

    @property
    def is_implicit(self) -> bool:
        """Whether this is a non-presence container, which means nothing by itself."""
        return self.kind is CONTAINER and not self.presence

    def lineage(self) -> tuple[SchemaNode, ...]:
        """Return the nodes from the top level down to this one."""
        return (*self.parent.lineage(), self) if self.parent else ()

    def make_state(self) -> None:
        """Treat this top-level node, and all below it, as `config false`."""
        for node in self.walk():
            node.config, node.has_state = False, True

    def walk(self) -> Iterator[SchemaNode]:
        """Yield this node and every data node below it."""
        yield self
        for child in self.children:
            yield from child.walk()


@dataclass(eq=False)
class Schema:
    root: SchemaNode
    modules: dict[str, Module]
    by_namespace: dict[str, Module]
    identities: dict[str, Identity]
    ignored_files: tuple[tuple[FilePath, str], ...] = ()
    """Each file that was passed over for the built-in module of the same name, and that name."""

    def __truediv__(self, names: str) -> SchemaNode:
        """Return a node, as in `schema / "module:top/child"`. Raises KeyError."""
        return self.root / names

    def add_mirror(self, original: SchemaNode, name: str) -> None:
        """Serve a top-level container's operational data, read-only, under a second name too.

        If a module defines a node of that name, the mirror takes its place and the original
        shows no state. If none does, only a read that names the mirror returns it.
        """
        mirror = copy(original)
        mirror.name, mirror.config, mirror.original = name, False, original
        mirror.member = mirror.qualified
        defined = self.root.by_tag.get(mirror.tag)
        mirror.is_defined = defined is not None
        if defined:
            self.root.children = tuple(each for each in self.root.children if each is not defined)
            self.root.by_member.pop(name, None)
            for node in original.walk():
                node.only_mirrored = not node.config
        self.root.mirrors += (mirror,)
        self.root.by_tag[mirror.tag] = self.root.by_member[mirror.member] = mirror
        self.root.by_member.setdefault(name, mirror)

    def guess_module(self, prefix: str) -> Module | None:
        """Return the one module that has this prefix or name, for a prefix nobody declared."""
        found = [m for m in self.modules.values() if prefix in (m.prefix, m.name)]
        return found[0] if len(found) == 1 else None

    def json_prefixes(self, default: Module | None = None) -> Prefixes:
        """Return the prefixes of RFC 7951, which are module names."""

        def resolve(prefix: str | None) -> Module | None:
            if prefix is None:
                return default
            return self.modules.get(prefix) or self.guess_module(prefix)

        return resolve
