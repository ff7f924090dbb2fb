"""The access control that the operations consult, and its counters."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from keyturn.datastore.commit import Commit, Participant
from keyturn.datastore.session import Session
from keyturn.engine.edit import Edit
from keyturn.engine.errors import Layer, Tag, YangError
from keyturn.engine.paths import Path
from keyturn.engine.schema import Schema
from keyturn.engine.tree import NOTHING, Node
from keyturn.engine.view import OPEN, Gate
from keyturn.nacm import writing
from keyturn.nacm.policy import Policy
from keyturn.nacm.rules import MODULE, Configuration
from keyturn.operations.access import AccessControl, Sight
from keyturn.operations.operations import Operations

_OPERATIONS, _WRITES, _NOTIFICATIONS = _COUNTERS = (
    "denied-operations",
    "denied-data-writes",
    "denied-notifications",
)


class Policies:
    """Each user's policy under one version of /nacm, made when it is first wanted.

    Users with the same rules share one, and it passes from version to version while they stay.
    """

    def __init__(self, schema: Schema, node: Node, earlier: Policies | None = None) -> None:
        self.configuration = Configuration(schema, node)
        self._root = schema.root
        self._by_user: dict[str, Policy] = {}
        self._by_groups: dict[frozenset[str], tuple[list[Node], bool]] = {}
        # The lists are kept beside each policy, so that their ids are not used again.
        self._by_lists: dict[object, tuple[Policy, list[Node]]] = {}
        self._inherited = earlier._by_lists if earlier else {}

    def of(self, user: str) -> Policy:
        if (policy := self._by_user.get(user)) is None:
            is_enabled = self.configuration.enabled
            policy = self._shared(user) if is_enabled else Policy.uniform(self._root, permits=True)
            self._by_user[user] = policy
        return policy

    def _shared(self, user: str) -> Policy:
        given = self.configuration
        if (groups := given.groups_of(user)) not in self._by_groups:
            lists = given.lists_for(groups)
            self._by_groups[groups] = lists, given.names_user(lists)
        lists, is_personal = self._by_groups[groups]
        basis = (given.defaults, user if is_personal else None, *map(id, lists))
        known = self._by_lists.get(basis) or self._inherited.get(basis)
        if known is None:
            known = Policy(self._root, given.rules(lists, user), given.defaults), lists
        self._by_lists[basis] = known
        return known[0]


class Nacm(AccessControl, Participant):
    """Enforces the rules in running. A name for which `is_user` fails may do nothing at all."""

    def __init__(self, operations: Operations, is_user: Callable[[Node, str], bool]) -> None:
        self._schema = schema = operations.schema
        self._running = operations.datastores.running
        self._is_user = is_user
        self.top = schema / f"{MODULE}:nacm"
        self.watches = (self.top,)
        self._policies = Policies(schema, NOTHING)
        self._owner = Policy.uniform(schema.root, permits=True)
        self._stranger = Policy.uniform(schema.root, permits=False)
        self._latest = ("", ""), self._stranger
        self._changed = 0.0
        self._counts = dict.fromkeys(_COUNTERS, 0)
        self._counting = threading.Lock()
        operations.state.provide(self.top, _COUNTERS, lambda _: dict(self._counts))
        operations.join(self)
        operations.access = self

    def _policy(self, session: Session) -> Policy:
        if session.is_owner:
            return self._owner
        version, (asked, policy) = self._running.current, self._latest
        if asked != (version.tag, session.user):  # One request asks several times.
            policy = self._policy_in(version.tree, session.user)
            self._latest = (version.tag, session.user), policy
        return policy

    def _policy_in(self, tree: Node, user: str) -> Policy:
        if not self._is_user(tree, user):
            return self._stranger
        self._policies = policies = self.policies_in(tree)
        return policies.of(user)

    def policies_in(self, tree: Node) -> Policies:
        known, node = self._policies, tree.get(self.top, NOTHING)
        return known if known.configuration.node is node else Policies(self._schema, node, known)

    def committed(self, commit: Commit) -> None:
        if commit.old.get(self.top) is not commit.new.get(self.top):
            self._changed = self._running.current.time

    def sight(self, session: Session) -> Sight:
        policy = self._policy(session)
        return Sight(policy.tag if policy.root.hides else "", self._changed)

    def _count(self, counter: str) -> None:
        with self._counting:
            self._counts[counter] = (self._counts[counter] + 1) % 2**32

    @contextmanager
    def _counting_denials(self) -> Iterator[None]:
        try:
            yield
        except YangError:
            self._count(_WRITES)
            raise

    def rewrite(self, old: Node, new: Node) -> Node:
        before, after = old.get(self.top, NOTHING), new.get(self.top, NOTHING)
        if before is not after:
            Configuration(self._schema, after).check_paths(before)
        return new

    def gate(self, session: Session) -> Gate:
        root = self._policy(session).root
        return root if root.hides else OPEN

    def check_operation(self, session: Session, path: Path) -> None:
        if not self._policy(session).allows(path):
            self._count(_OPERATIONS)
            message = f"The access rules do not let this user run {path[-1].schema.name}."
            raise YangError(Tag.ACCESS_DENIED, message, path, layer=Layer.PROTOCOL)

    def admit_edits(self, session: Session, tree: Node, edits: Sequence[Edit]) -> Sequence[Edit]:
        policy = self._policy(session)
        if policy.owns_data:
            return edits
        admitted: list[Edit] = []
        with self._counting_denials():
            for number, edit in enumerate(edits):
                try:
                    admitted.append(writing.admit(policy, tree, edit))
                except YangError as error:
                    error.edit = number
                    raise
        return admitted

    def check_changes(self, session: Session, old: Node, new: Node) -> None:
        policy = self._policy(session)
        if not policy.owns_data:
            with self._counting_denials():
                writing.check_changes(policy, old, new)

    def may_receive(self, session: Session, path: Path) -> bool:
        allowed = self._policy(session).allows(path)
        if not allowed:
            self._count(_NOTIFICATIONS)
        return allowed
