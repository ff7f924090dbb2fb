"""`keyturn init`."""

import secrets
import shlex
import socket
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from keyturn.cli.failure import Failure
from keyturn.cli.owner import OneSecret, SecretOut, owner_errors

_CHAIN, _ALGORITHM = "rift", "hmac-sha-256"


def init(
    directory: Annotated[Path, typer.Option("--dir", metavar="DIR", help="The new node's.")],
    interface: Annotated[
        list[str] | None, typer.Option(metavar="DEVICE", help="Run RIFT here. May be repeated.")
    ] = None,
    level: Annotated[
        str | None,
        typer.Option(metavar="N", help="0 to 24, leaf or top-of-fabric. Or else neighbors tell."),
    ] = None,
    prefix: Annotated[
        list[str] | None, typer.Option(metavar="NETWORK", help="Advertise it. May be repeated.")
    ] = None,
    install_routes: Annotated[
        bool, typer.Option("--install-routes", help="Put the routes into the kernel.")
    ] = False,
    system_id: Annotated[
        int | None, typer.Option(metavar="N", help="By default, a random one.")
    ] = None,
    name: Annotated[str | None, typer.Option(help="By default, this machine's.")] = None,
    secret_file: OneSecret = None,
    secret_out: SecretOut = None,
    frr: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Adopt the FRR with this run directory.")
    ] = None,
    bird: Annotated[
        Path | None, typer.Option(metavar="SOCKET", help="Adopt the BIRD with this socket.")
    ] = None,
    bird_keys: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where the files are that BIRD includes.")
    ] = None,
) -> None:
    """Write a node that `keyturn serve` can run. At a terminal it asks for what it needs.

    With --secret-out on the first node and --secret-file on the others, the links are signed.
    """
    from keyturn.admin import keys, unstarted
    from keyturn.components.settings import Settings
    from keyturn.security.directory import STORE
    from keyturn_common.text import printable

    if (directory / STORE).exists():
        raise Failure(f"{directory} holds a node already. `keyturn config apply` changes one.")
    if (bird is None) != (bird_keys is None):
        raise Failure("--bird and --bird-keys go together", 2)
    if not (interface or frr or bird) and sys.stdin and sys.stdin.isatty():
        devices = " ".join(device for _, device in socket.if_nameindex() if device != "lo")
        interface = typer.prompt(f"RIFT's devices, of {devices}").replace(",", " ").split()
        level = level or typer.prompt("Level (0 for a leaf; nothing to learn it)", "") or None
    if not interface and (
        level or prefix or install_routes or system_id or secret_file or secret_out
    ):
        raise Failure("RIFT needs an --interface.", 2)
    members: dict[str, Any] = {}
    settings = Settings(directory, frr=frr, bird=bird, bird_keys=bird_keys)
    with owner_errors():
        if interface:
            rift = {
                "system-id": str(
                    secrets.randbelow(2**63 - 1) + 1 if system_id is None else system_id
                ),
                "name": name or socket.gethostname(),
                "install-routes": install_routes,
                "prefix": [{"prefix": each} for each in prefix or ()],
            }
            members = _routing(rift, list(dict.fromkeys(interface)), level)
        if secret_file or secret_out:
            secret = keys.secret_for(_ALGORITHM, secret_file, secret_out)
            members |= keys.chain_with(_CHAIN, keys.key_entry(1, _ALGORITHM, secret))
            for selection in ("outer-authentication", "origin-authentication"):
                members["keyturn-rift:rift"][selection] = {"key-chain": _CHAIN}
        try:
            unstarted.store(settings, members)
        except Exception:
            if secret_out:  # No node has it.
                secret_out.unlink()
            raise
        for daemon in (daemon for daemon, there in (("frr", frr), ("bird", bird)) if there):
            try:
                print(*map(printable, unstarted.adopt(settings, daemon)), sep="\n")
            except Exception:
                for file in directory.glob(f"{STORE}*"):  # So that this can be run again.
                    file.unlink()
                raise
    flags = {"--dir": directory, "--frr": frr, "--bird": bird, "--bird-keys": bird_keys}
    words = shlex.join(
        word for flag, value in flags.items() if value for word in (flag, str(value))
    )
    print(printable(f"The node is written. Run it with: keyturn serve {words}"))
    print("To manage it from another machine, add --listen ADDRESS.")
    if interface and not (secret_file or secret_out):
        print(f"Its links are unsigned until `keyturn rollover --chain {_CHAIN}` signs them.")


def _routing(rift: dict[str, Any], devices: list[str], level: str | None) -> dict[str, Any]:
    if level is not None:
        rift["configured-level"] = int(level) if level.isdecimal() else level
    kinds = [{"name": each, "type": "iana-if-type:ethernetCsmacd"} for each in devices]
    return {
        "ietf-interfaces:interfaces": {"interface": kinds},
        "keyturn-rift:rift": {**rift, "interface": [{"name": each} for each in devices]},
    }


COMMANDS = {"init": init}
