"""RFC 6242: the subsystem and the two framings, as real clients use them."""

import paramiko
import pytest

from tests.support.netconf import (
    PASSWORD,
    bare,
    chunks,
    edit_config,
    get_config,
    hello,
    in_depot,
    rpc,
    ssh_transport,
    text,
    write_key,
)

both = pytest.mark.parametrize("base", ["1.0", "1.1"])
ACCENTS = "é€𝄞"


def framed(message, base):
    return chunks(message) if base == "1.1" else message + b"]]>]]>"


def set_text(value):
    return edit_config(in_depot(f"<text>{value}</text>", "values"))


@both
def test_the_hello_and_several_requests_may_come_in_one_write(depot_server, nc, base):
    client = depot_server.connect(base=None)
    requests = [rpc(set_text(n) if n % 2 == 0 else get_config(), n) for n in range(40)]
    client.write(hello(base) + b"".join(framed(request, base) for request in requests))
    client.chunked = base == "1.1"
    replies = [client.receive() for _ in requests]
    assert [reply.get("message-id") for reply in replies] == [str(n) for n in range(40)]
    assert [text(reply, "text") for reply in replies[1::2]] == [str(n) for n in range(0, 40, 2)]


@both
def test_a_session_may_arrive_a_byte_at_a_time(depot_server, nc, base):
    client = depot_server.connect(base=None)
    for byte in hello(base) + framed(rpc(set_text(ACCENTS)), base):
        client.write(bytes([byte]))
    client.chunked = base == "1.1"
    assert bare(client.receive()) == "<ok/>"
    assert text(nc.data(get_config()), "text") == ACCENTS


@both
@pytest.mark.parametrize("space", [b"\n", b"\r\n\r\n"])
def test_newlines_between_messages_are_passed_over(depot_server, base, space):
    client = depot_server.connect(base=None)
    request = framed(rpc("<discard-changes/>"), base)
    client.write(space.join([b"", hello(base), request, request, b""]))
    client.chunked = base == "1.1"
    assert [bare(client.receive()) for _ in range(2)] == ["<ok/>"] * 2


def test_chunks_count_octets_and_may_end_inside_a_character(nc):
    request = rpc(set_text(ACCENTS))
    nc.write(chunks(*(bytes([byte]) for byte in request)))
    assert bare(nc.receive()) == "<ok/>"
    assert text(nc.data(get_config()), "text") == ACCENTS


def test_the_servers_chunks_hold_whole_characters(nc):
    nc.ok(set_text(ACCENTS * 30_000))
    nc.send(rpc(get_config()))
    parts = nc.receive_chunks()
    assert len(parts) > 1
    assert ACCENTS * 30_000 in "".join(part.decode() for part in parts)


def test_data_cannot_imitate_either_framing(depot_server, nc):
    nc.ok(set_text("]]&gt;]]&gt;\n##\n"))
    for client in (nc, depot_server.connect(base="1.0")):
        assert text(client.data(get_config()), "text") == "]]>]]>\n##\n"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"\n#0\n", "size"),
        (b"\n#012\n", "size"),
        (b"\n#4294967296\n", "at most"),
        (b"\n##\n", "at least one chunk"),
        ("\n#3\nééé\n##\n".encode(), "count octets"),
        (rpc("<get/>") + b"]]>]]>", "must come in chunks"),
    ],
)
def test_broken_chunks_end_the_session_and_say_why(nc, data, cause):
    nc.write(data)
    assert cause in nc.complaint()


def test_requests_are_answered_after_the_client_has_closed_its_side(nc):
    nc.send_all(rpc(set_text("last")), rpc(get_config()))
    nc.channel.shutdown_write()
    assert bare(nc.receive()) == "<ok/>"
    assert text(nc.receive(), "text") == "last"
    assert nc.channel.recv_exit_status() == 0


def test_a_wrong_password_or_an_unknown_key_does_not_log_in(depot_server, tmp_path):
    public = write_key(tmp_path / "key")
    key = paramiko.Ed25519Key.from_private_key_file(str(tmp_path / "key"))
    with ssh_transport(depot_server.port) as transport:
        with pytest.raises(paramiko.AuthenticationException):
            transport.auth_none("ann")
        with pytest.raises(paramiko.AuthenticationException):
            transport.auth_password("ann", "wrong", fallback=False)
        with pytest.raises(paramiko.AuthenticationException):
            transport.auth_publickey("ann", key)
        depot_server.users.keys.add(public)
        transport.auth_publickey("ann", key)
        assert transport.is_authenticated()


def test_the_password_also_works_as_keyboard_interactive(depot_server):
    with ssh_transport(depot_server.port) as transport:
        transport.auth_interactive("ann", lambda _, __, prompts: [PASSWORD] * len(prompts))
        assert transport.is_authenticated()


@pytest.mark.parametrize(
    "attempt",
    [
        pytest.param(lambda t, _: t.open_session().invoke_shell(), id="shell"),
        pytest.param(lambda t, _: t.open_session().exec_command("true"), id="command"),
        pytest.param(lambda t, _: t.open_session().invoke_subsystem("sftp"), id="sftp"),
        pytest.param(lambda t, _: t.open_session().request_x11(), id="X11"),
        pytest.param(lambda t, own: t.open_channel("direct-tcpip", own, own), id="forwarding"),
        pytest.param(lambda t, _: t.request_port_forward("127.0.0.1", 0), id="listening"),
    ],
)
def test_ssh_offers_nothing_but_netconf(depot_server, nc, attempt):
    with pytest.raises(paramiko.SSHException):
        attempt(nc.transport, ("127.0.0.1", depot_server.port))
    nc.ok("<discard-changes/>")


def test_one_connection_may_carry_several_sessions(nc):
    channel = nc.transport.open_session()
    channel.invoke_subsystem("netconf")
    assert channel.recv(5) == b"<?xml"
    channel.close()
    nc.ok("<discard-changes/>")
