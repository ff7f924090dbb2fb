"""`keyturn inventory`."""

import sys
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

import typer

from keyturn.cli.failure import Failure
from keyturn.cli.fleet_options import Inventory, Yes
from keyturn.cli.owner import owner_errors
from keyturn.cli.reach import Directory

inventory = typer.Typer(help="Write an Ansible inventory.", no_args_is_help=True)


@inventory.command()
def add(
    name: Annotated[str, typer.Argument(metavar="NAME", help="What to call the host.")],
    file: Inventory = Path("inventory.yaml"),
    address: Annotated[
        str | None, typer.Option("--host", metavar="ADDRESS", help="By default, its name.")
    ] = None,
    port: Annotated[int, typer.Option(min=1, max=65535, help="NETCONF's.")] = 8830,
    user: Annotated[str, typer.Option(metavar="NAME")] = "admin",
    ssh_key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Log in with this private key.")
    ] = None,
    password_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Or else with the password in this file.")
    ] = None,
    expected: Annotated[
        str | None,
        typer.Option("--fingerprint", metavar="SHA256:...", help="Refuse any other host key."),
    ] = None,
    yes: Yes = False,
    directory: Directory = None,
    url: Annotated[str | None, typer.Option(metavar="URL", help="Take the host from this.")] = None,
) -> None:
    """Add a node with its host key, which is fetched, or read from --dir.

    No password is written. Without a key or a file, the inventory reads KEYTURN_PASSWORD.
    """
    from keyturn.rollover.inventory.adding import fetch_host_key, fingerprint, with_host
    from keyturn.security.defaults import ADMIN, PASSWORD_FILE
    from keyturn.security.directory import HOST_KEY
    from keyturn.security.files import write_file
    from keyturn_common.files import KIB, read_text

    of_url = url and urlsplit(url if "//" in url else f"//{url}").hostname
    address = address or of_url or ("127.0.0.1" if directory else name)
    if directory and user == ADMIN and (directory / PASSWORD_FILE).exists():
        password_file = password_file or directory / PASSWORD_FILE
    source = (
        ("file", str(password_file.absolute())) if password_file else ("env", "KEYTURN_PASSWORD")
    )
    login = {"ansible_password": f"{{{{ lookup{source!r} }}}}"}
    if ssh_key:
        login = {"ansible_ssh_private_key_file": str(ssh_key.absolute())}
    with owner_errors():
        if directory:
            host_key = " ".join(read_text(directory / f"{HOST_KEY}.pub", KIB).split()[:2])
        else:
            host_key = fetch_host_key(address, port)
        print(f"Its host key has the fingerprint {(shown := fingerprint(host_key))}")
        if expected not in (None, shown):
            raise Failure("That is not the fingerprint that you gave. Nothing was written.")
        place = {"ansible_host": address, "ansible_port": port, "ansible_user": user}
        connection = {"ansible_connection": "ansible.netcommon.netconf", "ssh_host_key": host_key}
        text = with_host(file, name, place | login | connection)
        if not (directory or expected or yes):
            print(f"On the node, `ssh-keygen -lf DIR/{HOST_KEY}.pub` must print the same.")
            if sys.stdin and sys.stdin.isatty():
                typer.confirm("Does it?", abort=True)
        mode = file.stat().st_mode & 0o777 if file.exists() else 0o600
        write_file(file.resolve(), text.encode(), mode)
    print(f"Added {name}.")


COMMANDS = {"inventory": inventory}
