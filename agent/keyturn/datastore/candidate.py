"""The candidate, which follows running so that committing it never undoes another's change."""

from keyturn.datastore.running import Running, Version
from keyturn.engine.edit import share
from keyturn.engine.errors import Tag, YangError
from keyturn.engine.paths import Path, format_path
from keyturn.engine.rebase import Conflict, rebase
from keyturn.engine.tree import Node


class Candidate:
    def __init__(self, running: Running) -> None:
        self._aligned = running.aligned
        self.current = running.current
        self.base = running.current.tree
        self._conflict: Path | None = None
        self.is_mixed = False
        """Whether it holds changes of its own together with later ones from running."""

    @property
    def is_modified(self) -> bool:
        return self.current.tree is not self.base

    def reset(self, running: Version) -> None:
        self.current, self.base, self._conflict = running, running.tree, None
        self.is_mixed = False

    def set(self, tree: Node, running: Version) -> None:
        if tree is not self.current.tree:
            self._follow(Version.of(share(self.base, tree)), running)

    def follow(self, running: Version) -> None:
        """Take in what changed in running. After a conflict the candidate stays as it was."""
        self._follow(self.current, running)

    def _follow(self, own: Version, running: Version) -> None:
        if own.tree is self.base:
            self.reset(running)
        elif running.tree is self.base:
            self.current = own
        else:
            try:
                tree = rebase(*self._aligned(self.base, running.tree, own.tree))
            except Conflict as conflict:
                self.current, self._conflict = own, conflict.path
            else:
                self.current, self.base, self._conflict = Version.of(tree), running.tree, None
                self.is_mixed = True

    def to_commit(self) -> Node:
        if self._conflict is not None:
            raise YangError(
                Tag.OPERATION_FAILED,
                f"{format_path(self._conflict)} changed in running after the candidate changed it"
                " too. Discard the candidate's changes and make them again.",
                self._conflict,
                app_tag="candidate-conflict",
            )
        return self.current.tree
