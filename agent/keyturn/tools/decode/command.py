"""Reads a capture and prints each packet as it comes."""

import json
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from keyturn.tools.decode import output
from keyturn.tools.decode.capture import read_frames
from keyturn.tools.decode.datagrams import Datagrams
from keyturn.tools.decode.packets import Decoded, decode_all
from keyturn.tools.decode.verdicts import Result, Verifier
from keyturn.tools.errors import ToolError
from keyturn.tools.files import opened
from keyturn_datapath.keychain import KeyChain


def print_capture(
    file: Path,
    chains: Iterable[KeyChain] | None,
    ports: Iterable[int],
    *,
    only_failed: bool,
    verbose: bool,
    as_json: bool,
) -> None:
    """Damage to the capture raises ToolError, once all that precedes it has been printed."""
    datagrams, results = Datagrams(), Counter[Result]()
    live = str(file) == "-"

    def wanted() -> Iterator[Decoded]:
        with opened(file) as stream:
            frames = read_frames(stream, "Standard input" if live else str(file))
            for decoded in decode_all(datagrams.read(frames), Verifier(chains), ports):
                results[decoded.result] += 1
                if decoded.failed or not only_failed:
                    yield decoded
                    if live:
                        sys.stdout.flush()

    if as_json:
        _print_array(wanted())
    else:
        for decoded in wanted():
            print(output.as_line(decoded))
            if verbose and decoded.packet:
                print(*output.content_lines(decoded.packet), sep="\n")
        print(output.summary(results, datagrams.frames))
    if unknown := datagrams.unknown_links:
        raise ToolError(
            f"{unknown.total()} frames of {file} were not read: they have the link type "
            f"{', '.join(map(str, unknown))}, and not Ethernet, Linux cooked, loopback or raw IP."
        )


def _print_array(packets: Iterable[Decoded]) -> None:
    separator = "\n"
    print("[", end="")
    try:
        for decoded in packets:
            print(separator, json.dumps(output.as_json(decoded)), sep="", end="")
            separator = ",\n"
    finally:
        print("\n]")
