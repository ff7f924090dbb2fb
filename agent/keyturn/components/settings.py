"""How a node is to run."""

from dataclasses import dataclass
from pathlib import Path

RFC_REVISION, DRAFT_REVISION = "2017-06-15", "2017-02-16"


class StartError(Exception):
    """The node cannot start. The message says why, and holds no secret."""


@dataclass(frozen=True)
class Settings:
    directory: Path
    listen: str = "127.0.0.1"
    netconf_port: int = 8830
    restconf_port: int = 8443
    config: Path | None = None
    yang_directories: tuple[Path, ...] = ()
    storage_key: Path | None = None
    key_encryption_key: Path | None = None
    distinct_startup: bool = False
    call_home: tuple[tuple[str, int], ...] = ()
    tls: tuple[Path, Path] | None = None
    """A certificate and its key, to serve in place of the directory's own."""
    tls_names: tuple[str, ...] = ()
    components: tuple[str, ...] = ()
    """Further parts of the node, each as MODULE:CLASS."""
    frr: Path | None = None
    """FRR's run directory, which has its daemons' sockets."""
    bird: Path | None = None
    """BIRD's control socket."""
    bird_keys: Path | None = None
    key_chain_revision: str = RFC_REVISION
