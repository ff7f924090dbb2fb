"""When BIRD is told of a BGP password, seen from a socket that answers as BIRD does."""

import socket
import threading
from contextlib import closing
from math import inf

import pytest

from keyturn.bindings.daemons.bird import BirdDaemon
from keyturn.bindings.daemons.daemon import Link, Wanted
from keyturn.platforms.daemons import Protocol
from keyturn.platforms.timetable import Timetable
from keyturn_datapath.keychain import Algorithm, Key, Secret

KEY = Key(1, Algorithm.MD5, Secret(b"secret"))
WANTED = Wanted("chain", None, Timetable((KEY,), KEY, -inf, inf))


def answer(listener, states, heard):
    with listener.accept()[0] as connection, connection.makefile() as commands:
        connection.sendall(b"0001 BIRD ready.\n")
        for command in commands:
            if command == "show protocols\n":
                heard.append(states.pop(0))
                connection.sendall(f"1002-bgp1 BGP --- {heard[-1]} 12:00:00\n0000 \n".encode())
            else:
                heard.append(command.strip())
                connection.sendall(b"0003 Reconfigured\n")


@pytest.mark.parametrize(
    ("version", "protocol", "states"),
    [
        ((3, 1, 8), Protocol.BGP, ["up", "up"]),
        ((3, 1, 8), Protocol.BGP, ["up", "start", "start"]),
        ((3, 0, 5), Protocol.BGP, ["stop", "stop", "flush", "flush", "down", "start", "start"]),
        ((3, 1, 8), Protocol.BGP, ["flush"] * 11),
        ((3, 1, 8), Protocol.OSPFV2, []),
        ((3, 2, 0), Protocol.BGP, []),
        ((2, 17, 1), Protocol.BGP, []),
    ],
)
def test_a_password_waits_a_while_for_a_session_that_restarts(tmp_path, version, protocol, states):
    heard, path = [], tmp_path / "s"
    with socket.create_server(str(path), family=socket.AF_UNIX) as listener:
        bird = threading.Thread(target=answer, args=(listener, list(states), heard), daemon=True)
        bird.start()
        with closing(BirdDaemon(path, tmp_path)) as daemon:
            assert daemon.converge({Link(protocol, "far"): WANTED}, version) == {}
        bird.join()
    assert heard == [*states, "configure"]
