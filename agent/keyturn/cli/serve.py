"""`keyturn serve`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import urlsplit

import typer

from keyturn.cli.failure import Failure

_CALL_HOME_PORT = 4334


class LogLevel(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"
    CRITICAL = "critical"


class LogFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


def _client_address(text: str) -> tuple[str, int]:
    try:
        address = urlsplit(f"//{text}")
        if address.hostname:
            return address.hostname, address.port or _CALL_HOME_PORT
    except ValueError:
        pass
    raise Failure(f"--call-home takes HOST or HOST:PORT, with IPv6 in brackets, not {text!r}", 2)


def serve(
    directory: Annotated[
        Path,
        typer.Option(
            "--dir", metavar="DIR", help="The node's own directory, made at the first start."
        ),
    ],
    listen: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where NETCONF and RESTCONF listen.")
    ] = "127.0.0.1",
    netconf_port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="PORT", help="0 picks a free one.")
    ] = 8830,
    restconf_port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="PORT", help="0 picks a free one.")
    ] = 8443,
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="YAML, XML or JSON that fills an empty store."),
    ] = None,
    yang_dir: Annotated[
        list[Path] | None,
        typer.Option(metavar="DIR", help="Also serve the YANG modules here. May be repeated."),
    ] = None,
    storage_key: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The key that encrypts the store, if not in DIR."),
    ] = None,
    key_encryption_key: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="The key for aes-key-wrap, if not DIR/key-encryption.key."
        ),
    ] = None,
    tls_certificate: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Your own certificate, with its chain, in PEM."),
    ] = None,
    tls_key: Annotated[Path | None, typer.Option(metavar="FILE", help="Its private key.")] = None,
    tls_name: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="A further name or address for the certificate that the first start makes.",
        ),
    ] = None,
    startup: Annotated[
        bool,
        typer.Option(
            "--startup",
            help="Keep a distinct startup datastore: a commit lasts only once copied there.",
        ),
    ] = False,
    call_home: Annotated[
        list[str] | None,
        typer.Option(metavar="HOST[:PORT]", help="Offer NETCONF to a client that listens there."),
    ] = None,
    component: Annotated[
        list[str] | None,
        typer.Option(metavar="MODULE:CLASS", help="Add a part of your own. May be repeated."),
    ] = None,
    frr: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Manage the FRR whose run directory this is.")
    ] = None,
    bird: Annotated[
        Path | None,
        typer.Option(metavar="SOCKET", help="Manage the BIRD with this control socket."),
    ] = None,
    bird_keys: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where to write the files that BIRD includes."),
    ] = None,
    key_chain_revision: Annotated[
        Literal["2017-06-15", "2017-02-16"],
        typer.Option(help="Of ietf-key-chain: RFC 8177, or the draft with key-chains-state."),
    ] = "2017-06-15",
    log_level: Annotated[LogLevel, typer.Option(case_sensitive=False)] = LogLevel.INFO,
    log_format: Annotated[LogFormat, typer.Option(case_sensitive=False)] = LogFormat.TEXT,
) -> None:
    """Run a node until it gets SIGTERM."""
    from keyturn.daemon.process import prepare_process

    prepare_process()
    from keyturn.components.settings import Settings, StartError
    from keyturn.daemon.node import run
    from keyturn.monitoring.logs import configure_logging

    if (tls_certificate is None) != (tls_key is None):
        raise Failure("--tls-certificate and --tls-key go together", 2)
    if (bird is None) != (bird_keys is None):
        raise Failure("--bird and --bird-keys go together", 2)
    configure_logging(log_level, log_format is LogFormat.JSON)
    settings = Settings(
        directory,
        listen,
        netconf_port,
        restconf_port,
        config,
        tuple(yang_dir or ()),
        storage_key,
        key_encryption_key,
        startup,
        tuple(map(_client_address, call_home or ())),
        (tls_certificate, tls_key) if tls_certificate and tls_key else None,
        tuple(tls_name or ()),
        tuple(component or ()),
        frr,
        bird,
        bird_keys,
        key_chain_revision,
    )
    try:
        run(settings)
    except StartError as error:
        raise Failure(str(error)) from None


COMMANDS = {"serve": serve}
