"""The TLS context, which follows the certificate's files and the trusted authorities."""

import logging
import ssl
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

log = logging.getLogger("keyturn.restconf")


class Contexts:
    def __init__(
        self, certificate: Path, private_key: Path, trusted: Callable[[], Sequence[bytes]]
    ) -> None:
        """Raises OSError if the files cannot be used."""
        self._files = (certificate, private_key)
        self._trusted = trusted
        self._made_from = self._sources()
        self._context = self._make()

    def _sources(self) -> object:
        try:
            files = [(s.st_ino, s.st_size, s.st_ctime_ns) for s in map(Path.stat, self._files)]
        except OSError:
            files = []
        return files, tuple(self._trusted())

    def current(self) -> ssl.SSLContext:
        """Return the context for a new connection."""
        if (sources := self._sources()) != self._made_from:
            self._made_from = sources
            try:
                self._context = self._make()
            except OSError as error:
                log.error("%s; the previous certificate stays in use", error)
                self._trust(self._context)
        return self._context

    def _make(self) -> ssl.SSLContext:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.minimum_version = ssl.TLSVersion.TLSv1_2
        # A resumed session has no verified chain, and would outlive its authority's removal.
        context.options |= ssl.OP_NO_TICKET | ssl.OP_NO_RENEGOTIATION
        context.num_tickets = 0
        context.set_alpn_protocols(["http/1.1"])
        try:
            # With no password at all, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(*self._files, password=b"")
        except OSError as error:
            reason = "they must be a matching, unencrypted pair in PEM form"
            cause = reason if isinstance(error, ssl.SSLError) else error.strerror
            raise OSError(f"cannot use {self._files[0]} and {self._files[1]}: {cause}") from None
        self._trust(context)
        return context

    def _trust(self, context: ssl.SSLContext) -> None:
        for certificate in self._trusted():
            try:
                context.load_verify_locations(cadata=certificate)
            except (ssl.SSLError, ValueError):
                log.error("a trusted certificate cannot be read, and is left out")
            else:
                context.verify_mode = ssl.CERT_OPTIONAL
                context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN


def client_chain(connection: Any) -> tuple[bytes, ...]:
    """Return the verified certificates of an `ssl.SSLObject`'s peer, its own first, as DER."""
    own = connection.getpeercert(binary_form=True)
    if own is None:
        return ()
    # SSLObject itself has this method only from Python 3.13.
    chain = connection._sslobj.get_verified_chain() or ()
    return tuple(ssl.PEM_cert_to_DER_cert(one.public_bytes()) for one in chain) or (own,)
