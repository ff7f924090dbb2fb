"""Past each limit the answer is clear, and other clients do not suffer."""

import socket
from contextlib import ExitStack

import paramiko
import pytest

from harness.waiting import wait_until
from keyturn.netconf.limits import MIB, Limits
from tests.support.netconf import (
    DEADLINE,
    PASSWORD,
    DepotServer,
    bare,
    chunks,
    create_subscription,
    edit_config,
    get,
    get_config,
    in_depot,
    lock,
    rpc,
    ssh_transport,
    text,
)

SMALL_WINDOW = 32 * 1024
BRIEF = 0.3


@pytest.fixture
def serve(tmp_path):
    with ExitStack() as stack:
        yield lambda **limits: stack.enter_context(DepotServer(tmp_path, limits=Limits(**limits)))


def shorten(server, **limits):
    """Change limits from now on, so that a slow machine cannot meet them while a test sets up."""
    server.call(lambda: None)  # Sessions that have just replied get to wait on the old terms.
    for name, value in limits.items():
        server.call(object.__setattr__, server.limits, name, value)


def long_edit(size):
    return edit_config(in_depot(f"<text>{'x' * size}</text>", "values"))


def is_free(server, target):
    return target not in server.operations.datastores.locks.held


@pytest.mark.parametrize("base", ["1.0", "1.1"])
def test_a_message_that_is_too_long_is_refused_and_the_session_goes_on(serve, base):
    client = serve(message_bytes=100_000).connect(base=base)
    assert "100,000 bytes" in text(client.refused(long_edit(200_000), "too-big"), "error-message")
    client.ok(long_edit(90_000))


def test_a_chunk_that_announces_too_much_is_refused_before_it_arrives(serve):
    client = serve().connect()
    client.write(b"\n#4294967295\n" + rpc("<get>", 5))
    reply = client.receive()
    assert (reply.get("message-id"), text(reply, "error-tag")) == ("5", "too-big")


def test_a_hello_that_is_too_long_ends_the_session(serve):
    client = serve(hello_bytes=1000).connect(base=None)
    client.write(b"<hello>" + b" " * 2000)
    assert "1,000 bytes" in client.complaint()


def test_too_many_elements_or_levels_are_refused(serve):
    client = serve(message_nodes=1000).connect()
    client.refused(get("<a/>" * 1001), "too-big")
    client.data(get("<a>" * 250 + "</a>" * 250))
    deep = client.refused(get("<a>" * 300 + "</a>" * 300), "malformed-message")
    assert "256 levels" in text(deep, "error-message")


@pytest.mark.parametrize("attribute", [' a{}="1"', ' xmlns:a{}="urn:a"'])
def test_too_many_attributes_or_namespaces_are_refused(serve, attribute):
    def element(count):
        return f"<a{''.join(map(attribute.format, range(count)))}/>"

    client = serve().connect()
    client.data(get(element(200) * 3))
    client.refused(edit_config(element(50_000)), "too-big")


def test_a_namespace_cannot_be_multiplied_by_the_elements_that_share_it(serve):
    client = serve().connect()
    long = rpc(get(f'<a xmlns="urn:{"x" * 2000}"><b/></a>'))
    for encoding in ("utf-8", "utf-16"):
        client.send(long.decode().encode(encoding))
        assert text(client.receive(), "error-tag") == "too-big"
    extra = f'<extra xmlns:a="urn:{"x" * 1000}">{"<b/>" * 20_000}</extra>'
    client.refused(edit_config(in_depot(extra, "values")), "too-big")


def test_a_filter_that_costs_the_square_of_its_size_is_refused(serve):
    client = serve().connect()
    client.edit("".join(f"<bay><name>{number}</name></bay>" for number in range(1000)))
    client.refused(get(in_depot(f"<bay>{'<door/>' * 3000}</bay>")), "resource-denied")
    by_key = "".join(f"<bay><name>{number}</name><busy/></bay>" for number in range(1000))
    assert len(client.data(get(in_depot(by_key)))[0]) == 1000


def test_large_messages_share_one_allowance_and_small_ones_need_none(serve):
    server = serve(buffered_bytes=3 * MIB, crowding_seconds=3600)
    client, large = server.connect(), long_edit(3 * MIB // 2)

    def is_crowded_out():
        with server.connect() as hoarder:
            hoarder.write(b"\n#%d\n" % (3 * MIB) + b" " * (5 * MIB // 2))
            client.ok(long_edit(1000))
            return text(client.ask(large), "error-tag") == "resource-denied"

    wait_until(is_crowded_out)
    wait_until(lambda: bare(client.ask(large)) == "<ok/>")


def test_unread_replies_count_too_and_their_client_makes_way_in_the_end(serve):
    server = serve(buffered_bytes=3 * MIB, crowding_seconds=3600)
    deaf, client = server.connect(window=SMALL_WINDOW), server.connect()
    deaf.ok(long_edit(2 * MIB))
    deaf.ok(lock("running"))
    deaf.send(rpc(get_config()))
    wait_until(deaf.channel.recv_ready)
    client.refused(get_config(), "resource-denied")
    server.call(setattr, server.netconf._service.allowance, "patience", 0)
    assert len(text(client.data(get_config()), "text")) == 2 * MIB
    wait_until(lambda: is_free(server, "running"))


def test_a_session_too_many_is_turned_away_until_one_ends(serve):
    server = serve(sessions=2)
    first, _ = server.connect(), server.connect()
    with pytest.raises(paramiko.ChannelException):
        server.connect()
    first.ok("<close-session/>")
    first.complaint()
    server.connect().ok("<discard-changes/>")


def is_closed(connection):
    while connection.recv(4096):
        pass
    return True


def test_silent_connections_make_room_for_a_client_that_logs_in(serve):
    server = serve(waiting_connections=4)
    with ExitStack() as stack:
        address = ("127.0.0.1", server.port)
        silent = [
            stack.enter_context(socket.create_connection(address, DEADLINE)) for _ in range(9)
        ]
        assert all(map(is_closed, silent[:5]))
        server.connect().ok("<discard-changes/>")


def test_a_connection_without_a_session_is_closed_but_one_with_a_session_is_not(serve):
    server = serve()
    client = server.connect()
    shorten(server, login_seconds=BRIEF)
    with socket.create_connection(("127.0.0.1", server.port), DEADLINE) as silent:
        assert is_closed(silent)
    client.ok("<close-session/>")
    wait_until(lambda: not client.transport.is_active())


def test_a_connection_gets_only_so_many_guesses(serve):
    with ssh_transport(serve(password_attempts=2).port) as transport:
        for guess in ("one", "two", PASSWORD):
            with pytest.raises(paramiko.SSHException):
                transport.auth_password("ann", guess, fallback=False)


@pytest.mark.parametrize(
    ("limit", "last_words", "complaint"),
    [("idle_seconds", b"", "a request"), ("stall_seconds", b"\n#100\n<rpc", "rest of a message")],
)
def test_a_client_that_falls_silent_loses_its_session_and_its_lock(
    serve, limit, last_words, complaint
):
    server = serve()
    client = server.connect()
    client.ok("<discard-changes/>")
    shorten(server, **{limit: BRIEF})
    client.write(chunks(rpc(lock("running"))) + last_words)
    assert bare(client.receive()) == "<ok/>"
    assert complaint in client.complaint()
    wait_until(lambda: is_free(server, "running"))


def test_a_subscriber_or_a_pending_commit_may_idle_but_a_subscriber_with_a_lock_may_not(serve):
    server = serve()
    listener, committer, locker = clients = [server.connect() for _ in range(3)]
    locker.ok(create_subscription("<filter/>"))
    for client in clients:
        client.ok("<discard-changes/>")
    shorten(server, idle_seconds=BRIEF)
    listener.ok(create_subscription())
    committer.ok("<commit><confirmed/></commit>")
    locker.ok(lock("candidate"))
    assert "a request" in locker.complaint()
    ended = listener.notification("netconf-session-end")
    assert (text(ended, "session-id"), text(ended, "termination-reason")) == (
        str(locker.id),
        "timeout",
    )
    committer.ok("<cancel-commit/>")


def test_a_client_that_never_reads_delays_nobody_and_gets_no_more_work_done(serve):
    server = serve()
    deaf, client = server.connect(window=SMALL_WINDOW), server.connect()
    deaf.ok(long_edit(200_000))
    deaf.ok("<discard-changes/>")
    deaf.send_all(*[rpc(get_config())] * 100)
    counters = get(
        f"<netconf-state><sessions><session><session-id>{deaf.id}</session-id>"
        "</session></sessions></netconf-state>"
    )
    wait_until(lambda: text(client.data(counters), "in-rpcs") == "3")
    client.edit("<name>north</name>")
    assert text(client.data(counters), "in-rpcs") == "3"


def test_a_client_that_stops_reading_loses_its_lock(serve):
    server = serve()
    deaf = server.connect(window=SMALL_WINDOW)
    deaf.ok(long_edit(200_000))
    deaf.ok(lock("running"))
    shorten(server, stall_seconds=BRIEF)
    deaf.send(rpc(get_config()))
    wait_until(lambda: is_free(server, "running"))


def test_a_subscriber_that_never_reads_is_dropped_while_others_get_everything(serve):
    server = serve(queued_notifications=20)
    deaf, client = server.connect(window=SMALL_WINDOW), server.connect()
    for subscriber in (deaf, client):
        subscriber.ok(create_subscription())
    for number in range(60):
        server.publish("x" * 10_000, number)
        event = client.notification()
        if ended := text(event, "netconf-session-end/session-id"):
            break
        assert text(event, "weight") == str(number)
    assert ended == str(deaf.id)
