"""Makes a chain on some nodes what an operator's playbook says, with no rollover's care."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from keyturn.rollover.errors import FleetError, refuse_if
from keyturn.rollover.model import ALGORITHMS, ChainInfo, KeyInfo, NodeView
from keyturn.rollover.planning import checks
from keyturn.rollover.planning.job import DEFAULT_ALGORITHM
from keyturn.rollover.planning.phases import Edit, Phase
from keyturn.rollover.run import Run
from keyturn_datapath.keychain import Lifetime, Secret


@dataclass(frozen=True)
class WantedKey:
    """What is None stays as it is."""

    id: int
    secret: Secret | None = None
    algorithm: str | None = None
    send: Lifetime | None = None
    accept: Lifetime | None = None

    def over(self, held: KeyInfo | None) -> KeyInfo:
        if self.algorithm not in (None, *ALGORITHMS):
            raise FleetError(
                f"The algorithm of key {self.id} is not one of {', '.join(ALGORITHMS)}."
            )
        if held is None and not self.secret:
            raise FleetError(f"Key {self.id} is new, so it needs a secret.")
        key = held or KeyInfo(self.id, DEFAULT_ALGORITHM)
        if self.secret:
            key = replace(key, secret=self.secret, check_value=self.secret.check_value)
        send, accept = (_kept(*pair) for pair in ((key.send, self.send), (key.accept, self.accept)))
        return replace(key, algorithm=self.algorithm or key.algorithm, send=send, accept=accept)


def _kept(held: Lifetime, wanted: Lifetime | None) -> Lifetime:
    return held if wanted is None or (held.never and wanted.never) else wanted


@dataclass(frozen=True)
class WantedChain:
    name: str
    keys: Sequence[WantedKey] = ()
    exists: bool = True
    #: Delete the keys that are not listed.
    is_whole: bool = False
    accept_tolerance: int | None = None

    def over(self, node: NodeView) -> NodeView:
        if not self.exists:
            return replace(node, chain=ChainInfo(self.name, exists=False))
        held = node.chain
        chain = held.with_keys(key.over(held.keys.get(key.id)) for key in self.keys)
        if self.is_whole:
            chain = chain.without(held.keys.keys() - {key.id for key in self.keys})
        seconds = held.accept_tolerance if self.accept_tolerance is None else self.accept_tolerance
        return replace(node, chain=replace(chain, exists=True, accept_tolerance=seconds))


def bring_about(
    run: Run, wanted: WantedChain, dry_run: bool
) -> dict[str, tuple[ChainInfo, ChainInfo]]:
    """Return each node's chain before and after."""
    step = Edit(Phase.STAGE, lambda _: wanted.over)
    with run.nodes.locked():
        fleet = run.read(wanted.name)
        if changed := step.wanted(fleet):
            refuse_if(checks.planned_elsewhere(fleet))
            run.rehearse(step, fleet)
            if not dry_run:
                run.perform([step], fleet)
    return {node.name: (node.chain, changed.get(node.name, node).chain) for node in fleet.nodes}
