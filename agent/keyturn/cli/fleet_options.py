"""The options that the commands for a fleet share."""

from pathlib import Path
from typing import Annotated

import typer

Inventory = Annotated[
    Path,
    typer.Option("--inventory", "-i", metavar="FILE", help="An Ansible inventory."),
]
AnyInventory = Annotated[
    Path | None,
    typer.Option("--inventory", "-i", metavar="FILE", help="Every node of an Ansible inventory."),
]
Limit = Annotated[
    str | None,
    typer.Option("--limit", "-l", metavar="PATTERN", help="Only these hosts or groups."),
]
Skip = Annotated[
    list[str] | None, typer.Option(metavar="HOST", help="Leave out a host that is down.")
]
DryRun = Annotated[
    bool, typer.Option("--dry-run", help="Print the plan for each node, and change nothing.")
]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Ask no question.")]
Json = Annotated[bool, typer.Option("--json", help="Print a report as JSON.")]
SecretFile = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="Secrets to use, one a line. - is standard input."),
]
Timeout = Annotated[
    str, typer.Option(metavar="SPAN", help="How long to wait for the old key to go out of use.")
]
LockWait = Annotated[
    str, typer.Option(metavar="SPAN", help="How long to wait for a lock that another holds.")
]
Workers = Annotated[
    int, typer.Option(metavar="N", min=1, max=1024, help="How many nodes to talk to at once.")
]
StorePolicy = Annotated[
    Path | None,
    typer.Option("--policy", metavar="FILE", help="Use the secret store that this policy names."),
]
