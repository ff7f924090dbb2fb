"""Who sent a request (RFC 8040 2.5)."""

import binascii
from typing import Annotated

from fastapi import Depends, Request

from keyturn.datastore.session import Session
from keyturn.engine.errors import Tag
from keyturn.operations.access import Authenticator
from keyturn.restconf.errors import HttpError
from keyturn.restconf.messages import READS, Exchange

_CHALLENGE = ((b"www-authenticate", b'Basic realm="keyturn", charset="UTF-8"'),)


async def log_in(authenticator: Authenticator, request: Exchange) -> Session:
    """Return the session of one request. Raises HttpError."""
    connection = request.connection
    if connection.owner is not None:
        return Session(connection.owner, "restconf", is_owner=True)
    host = connection.host
    if field := request.header(b"authorization"):
        user, password = _credentials(field)
        if user and await authenticator.check_password(user, password, host or ""):
            return Session(user, "restconf", host)
    elif connection.certificates and (
        named := authenticator.user_for_certificate(connection.certificates)
    ):
        return Session(named, "restconf", host)
    message = "Log in with a valid user name and password, or a client certificate."
    raise HttpError(401, message, Tag.ACCESS_DENIED, headers=_CHALLENGE)


def _credentials(field: str) -> tuple[str, str]:
    """Return the user and password of RFC 7617. The user is empty if the field is not that."""
    scheme, _, token = field.partition(" ")
    try:
        octets = binascii.a2b_base64(token) if scheme.lower() == "basic" else b""
    except ValueError:
        return "", ""
    try:
        text = octets.decode()
    except UnicodeDecodeError:  # Python's requests sends Latin-1.
        text = octets.decode("latin-1")
    user, _, password = text.partition(":")
    return user, password


def refuse_other_sites(request: Exchange) -> None:
    """Stop another site's page from using the login that a browser remembers for this one."""
    if request.method not in READS and (origin := request.header(b"origin")):
        site = request.header(b"sec-fetch-site")  # Right behind a proxy too, where Host is not.
        if site != "same-origin" and origin != request.origin:
            raise HttpError(403, "Pages of other sites may not make changes.", Tag.ACCESS_DENIED)


async def anonymous(request: Request) -> Exchange:
    exchange: Exchange = request.scope["state"]["exchange"]
    return exchange


async def logged_in(request: Request) -> Exchange:
    exchange = await anonymous(request)
    exchange.session = await log_in(request.app.state.authenticator, exchange)
    exchange.connection.admit()
    refuse_other_sites(exchange)
    return exchange


Anyone = Annotated[Exchange, Depends(anonymous)]
LoggedIn = Annotated[Exchange, Depends(logged_in)]
"""A route takes its request as one of these two."""
PUBLIC = "public"
"""The tag of a route that takes `Anyone`."""
