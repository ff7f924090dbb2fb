"""`keyturn demo` does the main job, and leaves nothing behind however it ends."""

import os
import re
import signal
import socket
import subprocess

import pytest

from harness.paths import KEYTURN


def start(temporary):
    environment = {**os.environ, "TMPDIR": str(temporary)}
    return subprocess.Popen([KEYTURN, "demo"], env=environment, stdout=subprocess.PIPE, text=True)


def assert_gone(output, temporary):
    ports = re.findall(r"NETCONF on 127\.0\.0\.1:(\d+)", output)
    assert len(ports) == 2
    for port in ports:
        with pytest.raises(ConnectionRefusedError):
            socket.create_connection(("127.0.0.1", int(port))).close()
    assert list(temporary.iterdir()) == []


def test_two_nodes_reach_three_way_and_move_to_the_next_key_by_themselves(tmp_path):
    with start(tmp_path) as demo:
        output = demo.stdout.read()
    assert demo.returncode == 0, output
    assert output.count("three-way, sends key 1, hears key 1") >= 4
    assert output.count("three-way, sends key 2, hears key 2") >= 2
    assert re.search(r"errors 0, flaps 0, nonce sent \d+, received \d+\nBoth nodes moved", output)
    assert_gone(output, tmp_path)


def test_a_terminated_demo_stops_its_nodes(tmp_path):
    with start(tmp_path) as demo:
        output = "".join(demo.stdout.readline() for _ in range(4))
        demo.terminate()
        demo.communicate()
    assert demo.returncode == 128 + signal.SIGTERM
    assert_gone(output, tmp_path)
