"""TLS, client certificates, the Unix socket, and what a browser may be tricked into."""

import base64
import logging
import shutil
import ssl
import stat

import httpx
import pytest

from tests.support.restconf import DEPOT, JSON, LOGIN, error_of, issue, serving

DISPATCH = "/restconf/operations/depot:dispatch"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("logins")) as depot:
        depot.load(bay=[{"name": "b"}])
        yield depot


def who(client, **options):
    reply = client.post(DISPATCH, json={"depot:input": {"bay": "b"}}, **options)
    return reply.json()["depot:output"]["ticket"].split()[0] if reply.is_success else None


def showing(server, files):
    context = server.context()
    context.load_cert_chain(*files)
    return server.client(auth=None, context=context)


def test_a_client_certificate_logs_in_while_its_authority_is_trusted(server, tmp_path):
    authority, _ = issue(tmp_path, "authority")
    carol = issue(tmp_path, "carol", "authority")
    server.users.authorities = [ssl.PEM_cert_to_DER_cert(authority.read_text())]
    with showing(server, carol) as client, server.client() as by_password:
        assert (who(client), who(by_password)) == ("carol", "ada")
        assert who(client, auth=("bob", "builder")) == "bob"
        assert who(client, auth=("bob", "wrong")) is None
        with showing(server, issue(tmp_path, "stranger")) as other, pytest.raises(httpx.HTTPError):
            who(other)
        server.users.authorities = []
        assert who(client) is None


def test_a_new_server_certificate_is_taken_up_and_a_broken_one_is_not(tmp_path):
    with serving(tmp_path) as server:
        first = server.context()
        server.private_key.write_text("not a key")
        with server.client(context=first) as client:
            assert client.get(DEPOT).status_code == 200
        for new, old in zip(
            issue(tmp_path, "new"), (server.certificate, server.private_key), strict=True
        ):
            shutil.copy(new, old)
        with server.client() as client:
            assert client.get(DEPOT).status_code == 200
        with server.client(context=first) as client, pytest.raises(httpx.ConnectError):
            client.get(DEPOT)


def test_plain_http_gets_no_data(server):
    with pytest.raises(httpx.TransportError):
        httpx.get(server.url.replace("https", "http") + DEPOT, auth=LOGIN, trust_env=False)


def test_the_unix_socket_is_its_owner_s_and_needs_no_password(server):
    assert stat.S_IMODE(server.unix_socket.stat().st_mode) == 0o600
    transport = httpx.HTTPTransport(uds=str(server.unix_socket))
    with httpx.Client(transport=transport, base_url="http://localhost") as owner:
        assert who(owner) not in (None, "ada")


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_a_password_may_have_a_colon_and_accents(server, encoding):
    field = b"bAsIc " + base64.b64encode(":".join(LOGIN).encode(encoding))
    assert who(server.http, auth=None, headers={"authorization": field}) == "ada"


@pytest.mark.parametrize("field", [b"Basic", b"Basic !", b"Basic \xff", b"Basic YWRh", b"Bearer x"])
def test_a_wrong_authorization_field_is_a_failed_login(server, field):
    error_of(server.http.get(DEPOT, auth=None, headers={"authorization": field}), 401)


def test_a_page_of_another_site_cannot_use_a_browser_s_login(server):
    assert who(server.http, headers={"origin": "https://elsewhere.example"}) is None
    assert who(server.http, headers={"origin": server.url}) == "ada"


def test_a_wrong_host_field_does_not_reach_a_reply(server):
    body, headers = {"depot:bay": [{"name": "c"}]}, {"host": 'x"><y'}
    location = server.http.post(DEPOT, json=body, headers=headers).headers["location"]
    assert location == f"{server.url}{DEPOT}/bay=c"


def test_a_secret_in_the_wrong_place_is_neither_logged_nor_repeated(server, caplog):
    pin, secret = f"{DEPOT}/bay=b/pin", "s3cret" * 4
    headers = {"content-type": JSON}
    with caplog.at_level(logging.DEBUG, "keyturn"):
        replies = [
            server.http.put(pin, json={"depot:pin": secret}),
            server.http.put(pin, json={"depot:pin": {secret: secret}}),
            server.http.put(pin, content=f'{{"depot:pin": {secret}}}', headers=headers),
            server.http.put(f"{pin}={secret}"),
            server.http.put(f"{pin}/{secret}"),
            server.http.put(f"{pin}?value={secret}"),
        ]
    assert all(reply.is_client_error and "s3cret" not in reply.text for reply in replies)
    logged = [record.getMessage() for record in caplog.records if record.name.startswith("keyturn")]
    assert len(logged) >= len(replies) and "s3cret" not in "".join(logged)
