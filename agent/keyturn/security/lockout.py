"""Keeps a node from losing its last administrator."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

from keyturn.datastore.commit import Cause, Commit
from keyturn.datastore.session import Session
from keyturn.engine.edit import Edit, Operation
from keyturn.engine.errors import Tag, YangError
from keyturn.engine.paths import Step
from keyturn.engine.tree import NOTHING, Node, find
from keyturn.nacm.control import Nacm
from keyturn.nacm.policy import Policy
from keyturn.nacm.rules import Right
from keyturn.operations.operations import Operations
from keyturn.security.certificates import ClientCertificates
from keyturn.security.defaults import ADMIN
from keyturn.security.users import Users


class GuardedNacm(Nacm):
    def __init__(
        self, operations: Operations, users: Users, certificates: ClientCertificates
    ) -> None:
        super().__init__(operations, users.exists)
        self._users = users
        self._certificates = certificates
        self._last_found = ADMIN
        self._authentication = users.list_path[:-1]
        self.watches = (self.top, self._authentication[0].schema)

    def admit_edits(self, session: Session, tree: Node, edits: Sequence[Edit]) -> Sequence[Edit]:
        edits = [
            self._keeping_access(tree, edit)
            if not edit.path and edit.operation is Operation.REPLACE
            else edit
            for edit in edits
        ]
        return super().admit_edits(session, tree, edits)

    def _keeping_access(self, tree: Node, edit: Edit) -> Edit:
        """Let a replace of everything keep the users, and the rules, if it says nothing of them."""
        value = Node(edit.value)
        if self.top in tree and self.top not in value and Step(self.top) not in edit.keep:
            value[self.top] = tree[self.top]
        system, authentication = self._authentication
        users = find(tree, self._authentication)
        if users and not find(value, self._authentication) and system not in edit.keep:
            given = value.get(system.schema, NOTHING)
            value[system.schema] = Node({**given, authentication.schema: users})
        return replace(edit, value=value)

    def check(self, commit: Commit) -> None:
        old, new = commit.old, commit.new
        untouched = old.get(self.top) is new.get(self.top) and (
            find(old, self._authentication) is find(new, self._authentication)
        )
        if untouched or self.has_administrator(new) or not self.has_administrator(old):
            return
        raise YangError(
            Tag.OPERATION_FAILED,
            "This change would lock everybody out: it leaves no user who can log in and may edit"
            " the users and the access rules. Keep such a user, or make another first, with a"
            " password or key and in the group administrators.",
            (Step(self.top),),
            app_tag="no-administrator",
        )

    def check_startup(self, commit: Commit) -> None:
        self.check(commit)

    def prepare(self, commit: Commit) -> None:
        if commit.cause is Cause.REQUEST:
            self.check(commit)

    def has_administrator(self, tree: Node) -> bool:
        policies, users = self.policies_in(tree), self._users
        by_certificate = self._certificates.may_name(tree)
        # Whoever was one last time nearly always still is, which spares a look at the others.
        for (name,) in chain([(self._last_found,)], users.all(tree)):
            may_log_in = users.has_credentials(tree, name) or by_certificate(name)
            if users.exists(tree, name) and may_log_in and self._administers(policies.of(name)):
                self._last_found = name
                return True
        return False

    def _administers(self, policy: Policy) -> bool:
        edit = self._schema.root.operation("ietf-netconf:edit-config")
        scopes = (policy.scope(path)[0] for path in ((Step(self.top),), self._authentication))
        return (edit is None or policy.allows((Step(edit),))) and all(
            Right.WRITE in scope.throughout for scope in scopes
        )
