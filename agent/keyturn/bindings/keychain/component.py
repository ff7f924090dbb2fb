"""Joins the key chains to commits and reads, and publishes them to their consumers."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from keyturn.bindings.keychain import history_state
from keyturn.bindings.keychain.changes import KeyChange, SendKeyChange
from keyturn.bindings.keychain.config import ChainChanges, Chains
from keyturn.bindings.keychain.consumer import KeyConsumer, KeyPublisher, PreparedChange
from keyturn.bindings.keychain.history import History, Update
from keyturn.bindings.keychain.key_wrap import Rewrapper, in_one_form, read_key_encryption_key
from keyturn.bindings.keychain.model import ChainModel
from keyturn.bindings.keychain.notes import Notes
from keyturn.bindings.keychain.notifications import Notifications
from keyturn.bindings.keychain.replies import ChainReplies
from keyturn.bindings.keychain.state import ChainState
from keyturn.bindings.keychain.uses import Uses
from keyturn.bindings.keychain.watcher import Watcher
from keyturn.bindings.modules import CHAIN_MODULES
from keyturn.components.component import Configuration, NodeContext
from keyturn.components.settings import StartError
from keyturn.datastore.commit import Cause, Commit, Prepared
from keyturn.engine.tree import NOTHING, Node
from keyturn_datapath.keychain import Secret, Use


class KeyChains(KeyPublisher):
    modules = CHAIN_MODULES

    def __init__(self, node: NodeContext) -> None:
        super().__init__(node)
        operations = node.operations
        self._schema = operations.schema
        self._kek_file = node.settings.key_encryption_key or node.directory.key_encryption_key
        self._model = ChainModel(self._schema)
        self._tree = NOTHING
        self.chains = Chains(self._model)
        self.uses = Uses(self._model)
        stored, save = operations.datastores.running.notes, operations.writes.save_notes
        self._notes = Notes(stored, save)
        self._history = History(self.chains, self.uses, self._notes, stored, save)
        notifications = Notifications(self._schema, operations.events)
        self._watcher = Watcher(self.chains, self.uses, self._notes, self._history, notifications)
        self._state = ChainState(self.chains, self.uses, self._notes)
        self._replies = ChainReplies(self.chains, self.uses.version)
        operations.state.caches[self._model.chain] = self._replies.content
        self._state.register(operations.state)
        self.uses.register(operations.state)
        sources = (self._history, self.chains, self.uses, self._notes)
        past = partial(history_state.history_state, *sources)
        operations.state.provide(self._schema.root, [history_state.TOP], past)

    def subscribe(self, consumer: KeyConsumer) -> None:
        if any(other.name == consumer.name for other in self.uses.by_consumer):
            raise StartError(f"two consumers of keys are called {consumer.name}")
        self.uses.by_consumer[consumer] = ()

    def last_sent(self) -> Mapping[str, int]:
        return self._notes.last_sent()

    def announce(self, consumer: KeyConsumer, change: SendKeyChange) -> None:
        self._watcher.announce(consumer, change)

    def review(self, consumer: KeyConsumer) -> None:
        def work() -> None:
            uses = tuple(consumer.uses(Configuration(self._schema, self._tree)))
            self._watcher.chains_edited(self.uses.update(consumer, uses))

        self.node.operations.writes.submit(work)

    async def start(self) -> None:
        self._watcher.start()

    async def stop(self) -> None:
        self._watcher.stop()

    def rewrite(self, old: Node, new: Node) -> Node:
        return Rewrapper(self._model, self._kek(old, True), self._kek(new)).rewrite(old, new)

    def align(self, base: Node, running: Node, candidate: Node) -> tuple[Node, Node, Node]:
        return in_one_form(self._model, self._kek, base, running, candidate)

    def _kek(self, root: Node, is_past: bool = False) -> Secret | None:
        """Return the key that wraps a tree's secrets. The file is read when wrapping begins.

        What was wrapped in the past needs the key of that time, though the file may be gone.
        """
        if not self._model.wraps_secrets(root):
            return None
        known = self.chains.latest_kek if is_past else self.chains.kek
        return known or read_key_encryption_key(self._model, self._kek_file)

    def check(self, commit: Commit) -> None:
        for consumer, change in self._plan(commit)[1].items():
            consumer.check_keys(change)

    def check_startup(self, commit: Commit) -> None:
        """Refuse to save what would stop the next start."""
        self.check(replace(commit, cause=Cause.START))

    def prepare(self, commit: Commit) -> Prepared:
        changes, concerned = self._plan(commit)
        history = self._history.plan(commit, changes)
        commit.notes |= self._notes.for_commit(changes) | history.notes
        ready = []
        with ExitStack() as undo:
            for consumer, change in concerned.items():
                if prepared := consumer.prepare_keys(change):
                    undo.callback(prepared.abort)
                    ready.append(prepared)
            apply = partial(self._apply, commit, changes, history, concerned, ready)
            return PreparedChange(apply, undo.pop_all().close)

    def _plan(self, commit: Commit) -> tuple[ChainChanges, dict[KeyConsumer, KeyChange]]:
        kek = self._kek(commit.new, commit.cause is Cause.ROLLBACK)
        changes = self.chains.plan(commit.new, kek, commit.time)
        if commit.cause is Cause.START:
            for name, configured in changes.chains.items():
                if configured and (modified := self._notes.modified(name)) is not None:
                    changes.chains[name] = replace(configured, modified=modified)
        config, concerned = Configuration(self._schema, commit.new), {}
        for consumer, before in self.uses.by_consumer.items():
            tops = [self._schema / name for name in consumer.configured_by]
            if self._tree is NOTHING or any(
                self._tree.get(t) is not commit.new.get(t) for t in tops
            ):
                uses: Sequence[Use] = tuple(consumer.uses(config))
            elif any(use.key_chain in changes.chains for use in before):
                uses = before
            else:
                continue
            concerned[consumer] = self._change(commit, config, changes, before, uses)
        return changes, concerned

    def _change(
        self,
        commit: Commit,
        config: Configuration,
        changes: ChainChanges,
        before: Sequence[Use],
        uses: Sequence[Use],
    ) -> KeyChange:
        names, old_names = (
            {use.key_chain for use in each if use.key_chain is not None} for each in (uses, before)
        )
        after = {name: self.chains.after(changes, name) for name in names}
        previous = {name: self.chains.by_name.get(name) for name in names | old_names}
        return KeyChange(
            config=config,
            uses=uses,
            chains={name: it.chain for name, it in after.items() if it},
            previous_uses=before,
            previous_chains={name: it.chain for name, it in previous.items() if it},
            changed_keys=changes.key_ids,
            rewritten=changes.rewritten,
            is_request=commit.cause is Cause.REQUEST,
            time=commit.time,
        )

    def _apply(
        self,
        commit: Commit,
        changes: ChainChanges,
        history: Update,
        concerned: Mapping[KeyConsumer, KeyChange],
        ready: Sequence[Prepared],
    ) -> None:
        self._tree = commit.new
        for change in (each for each in concerned.values() if each.uses != each.previous_uses):
            for name in {use.key_chain or "" for use in set(change.previous_uses) - {*change.uses}}:
                for key_id in self._history.sending(name, commit.time):
                    self._history.record_left(name, key_id, commit.time)
        self.chains.apply(changes)
        self._history.apply(history)
        for name in self._notes.apply(changes):
            for consumer in self.uses.by_consumer:
                consumer.forget_last_sent(name)
        for prepared in ready:
            prepared.apply()
        rebound: set[str] = set()
        for consumer, change in concerned.items():
            if change.uses != change.previous_uses:
                rebound |= self.uses.update(consumer, change.uses)
        for name in (*changes.chains, *rebound):
            self._state.forget(name)
            self._replies.forget(name)
        if rescheduled := (changes.chains.keys() - changes.same_schedule) | rebound:
            self._watcher.chains_edited(rescheduled)
