"""Applies files to nodes: all validate before any commits."""

from collections.abc import Callable, Mapping
from pathlib import Path
from urllib.parse import quote

from keyturn.admin.calls import Answers, Members, Nodes, control_character_in
from keyturn.admin.place import AdminError
from keyturn_common.files import UnreadableFile, read_text
from keyturn_common.yaml_document import MOST_BYTES

_RPC = "apply-config"


def answered(answers: Answers, *advice: str) -> dict[str, Members]:
    outputs, failures = answers
    if failures:
        raise AdminError(" ".join([*failures.values(), *advice]))
    return outputs


def file_of(folder: Path, host: str) -> Path:
    """No name of a host leads out of the folder."""
    files = [folder / f"{quote(host, safe=':@+')}.{end}" for end in ("yaml", "yml")]
    return next((file for file in files if file.exists()), files[0])


def input_from(file: Path) -> Members:
    try:
        text = read_text(file, MOST_BYTES)
    except UnreadableFile as error:
        raise AdminError(str(error)) from None
    if line := control_character_in(text):
        raise AdminError(f"{file}:{line}: YAML does not allow this control character")
    return {"text": text, "name": ascii(str(file))[1:-1]}


def compare(nodes: Nodes, inputs: Mapping[str, Members], action: str) -> dict[str, Members]:
    asked = {name: given | {"action": action} for name, given in inputs.items()}
    advice = ["Nothing was changed."] * (action == "validate")
    return answered(nodes.call(_RPC, asked), *advice)


def commit(
    nodes: Nodes,
    inputs: Mapping[str, Members],
    compared: Mapping[str, Members],
    timeout: int | None,
    keeps: Callable[[], bool],
) -> None:
    """Make the changes that were shown. With a timeout, confirm them from a new login."""
    pinned = {n: inputs[n] | {"digest": it["digest"]} for n, it in compared.items() if it["diff"]}
    more = {"action": "commit"} | ({"confirm-timeout": timeout} if timeout else {})
    with nodes.locked():
        if len(pinned) > 1:  # The question may have waited long.
            compare(nodes, pinned, "validate")
        done, failures = nodes.call(_RPC, {name: given | more for name, given in pinned.items()})
    undone = f"The change is undone within {timeout} s."
    partly = [undone if timeout else f"{len(done)} other nodes have the change."] * bool(done)
    answered((done, failures), *partly)
    if not timeout:
        return
    nodes.log_in_again()
    answered(nodes.started(done), undone)
    if not keeps():
        raise AdminError(undone)
    claims = {name: {"persist-id": output["persist-id"]} for name, output in done.items()}
    answered(nodes.call("confirm-config", claims), f"There, t{undone[1:]}")
