"""The router's refusals as errors that name a path."""

from keyturn.bindings.keychain.model import ChainModel
from keyturn.engine.errors import Tag, YangError
from keyturn.engine.paths import Path, Step
from keyturn.engine.schema import Schema
from keyturn_datapath.rift.refusal import InChain, InNode, InSelection, Place, Refusal


def as_error(schema: Schema, chains: ChainModel, refusal: Refusal) -> YangError:
    path = _path(schema, chains, refusal.place)
    return YangError(Tag.INVALID_VALUE, str(refusal), path, app_tag=refusal.kind.value)


def _path(schema: Schema, chains: ChainModel, place: Place) -> Path:
    if isinstance(place, InChain):
        return chains.path(place.chain, place.key_id, place.leaf)
    steps = [Step(schema / "keyturn-rift:rift")]
    if not isinstance(place, InNode):
        if place.interface is not None:
            steps.append(Step(steps[0].schema / "interface", (place.interface,)))
        if isinstance(place, InSelection):
            steps.append(Step(steps[-1].schema / f"{place.purpose.value}-authentication"))
        else:
            steps.append(Step(steps[-1].schema / "transport"))
    return (*steps, Step(steps[-1].schema / place.leaf))
