"""Routes in a real kernel, each test in a network namespace of its own."""

import contextlib
import json
import select
import socket
import struct
import subprocess
from unittest import mock

import pytest

from harness.namespaces import namespace
from harness.node import Node
from harness.paths import find_program, needs_program, needs_root
from harness.waiting import wait_until
from keyturn_datapath.kernel import Installer, installer
from keyturn_datapath.kernel.table import METRIC, PROTOCOL, KernelTable
from keyturn_datapath.rift.prefix import Prefix
from keyturn_datapath.rift.refusal import Refusal
from keyturn_datapath.rift.routing import NextHop, Route, RouteType
from tests.support.keyed import patch, settings, write

pytestmark = [needs_root, needs_program("ip")]
V4, V6, OURS = "10.1.0.0/16", "2001:db8::/32", f"proto {PROTOCOL} metric {METRIC}"
E1, E2 = "192.0.2.1%e1", "192.0.2.2%e2"
L1, L2 = "fe80::1%e1", "fe80::2%e2"
RTM_DELROUTE, IPV4_AND_IPV6_ROUTES = 25, 0x440


class Kernel:
    def __init__(self, space):
        self.space, self.installer = space, Installer()

    def ip(self, command):
        self.space.ip(*command.split())

    def shown(self, family, selector):
        words = [find_program("ip"), "-n", self.space.name, "-json", family, "route", "show"]
        return json.loads(subprocess.check_output([*words, *selector.split()]))

    def routes(self, selector=f"proto {PROTOCOL}"):
        """As iproute2 sees them: prefix -> each "gateway%device"."""
        found = {}
        for family, default in (("-4", "0.0.0.0/0"), ("-6", "::/0")):
            for route in self.shown(family, selector):
                hops = [] if route.get("type") == "blackhole" else route.get("nexthops", [route])
                found[route["dst"].replace("default", default)] = {
                    f"{hop.get('gateway') or hop['via']['host']}%{hop['dev']}" for hop in hops
                }
        return found

    def update(self, wanted):
        def route(gateways):
            ends = (gateway.split("%") for gateway in sorted(gateways))
            hops = tuple(NextHop(device, 1, address, device) for address, device in ends)
            return Route(RouteType.SOUTH_PREFIX, 1, hops, "Made up")

        with self.space.entered():
            self.installer.update({Prefix.parse(p): route(to) for p, to in wanted.items()})

    def expect(self, wanted):
        wait_until(lambda: self.routes() == wanted, f"the kernel to hold {wanted}")

    def install(self, wanted):
        self.update(wanted)
        self.expect(wanted)


@pytest.fixture
def kernel():
    with namespace() as space:
        kernel = Kernel(space)
        kernel.ip("link add e1 up type veth peer name e2")
        kernel.ip("link set e2 up")
        kernel.ip("address add 198.51.100.1/24 dev e1")
        with contextlib.closing(kernel.installer):
            yield kernel


def test_every_kind_of_route_is_installed_and_goes_with_a_clean_stop(kernel):
    kernel.install(
        {"0.0.0.0/0": set(), "::/0": set(), V4: {E1, E2}, V6: {L1, L2}}
        | {"10.2.0.0/16": {L1}, "10.3.0.0/16": {E1, L2}, "2001:db8:1::/48": {L2}}
    )
    kernel.install({V4: {E1, E2}})
    kernel.installer.close()
    assert kernel.routes() == {}


@pytest.mark.parametrize(("prefix", "one", "two"), [(V4, E1, E2), (V6, L1, L2)])
def test_a_route_is_replaced_and_never_deleted(kernel, prefix, one, two):
    with kernel.space.entered():
        notices = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
    with notices:
        notices.bind((0, IPV4_AND_IPV6_ROUTES))
        for gateways in ({one}, {one, two}, {two}, set(), {one, two}, set(), {one}):
            kernel.install({prefix: gateways})
            assert len(kernel.shown("-6" if ":" in prefix else "-4", prefix)) == 1
        kinds = []
        while select.select([notices], [], [], 0)[0]:
            kinds += struct.unpack_from("=4xH", notices.recv(4096))
    assert len(kinds) >= 7 and RTM_DELROUTE not in kinds


def test_the_routes_of_others_are_never_touched(kernel, caplog):
    kernel.ip(f"route add {V4} via 192.0.2.9 dev e1 onlink proto static")
    kernel.ip(f"route add {V6} via fe80::9 dev e1 proto static metric {METRIC}")
    kernel.ip(f"route add 10.9.0.0/16 via 192.0.2.9 dev e1 onlink table 7 {OURS}")
    theirs = kernel.routes("proto static"), kernel.shown("-4", "table 7")
    kernel.update({V4: {E1}, V6: {L1}})
    kernel.expect({V4: {E1}})
    wait_until(lambda: f"{V6}: another route has metric {METRIC}" in caplog.text, "a warning")
    kernel.installer.close()
    assert (kernel.routes("proto static"), kernel.shown("-4", "table 7")) == theirs


def test_a_route_that_somebody_overwrites_is_theirs_until_they_delete_it(kernel):
    kernel.install({V4: {E1}})
    kernel.ip(f"route replace {V4} via 192.0.2.9 dev e1 onlink proto static metric {METRIC}")
    kernel.update({V4: {E2}, V6: {L1}})
    kernel.expect({V6: {L1}})
    assert kernel.routes("proto static") == {V4: {"192.0.2.9%e1"}}
    kernel.ip(f"route delete {V4} proto static")
    kernel.expect({V4: {E2}, V6: {L1}})


@pytest.mark.parametrize("mishap", [f"route flush proto {PROTOCOL}", "link set e1 down"])
def test_routes_that_vanish_are_put_back(kernel, mishap):
    wanted = {V4: {E1}, V6: {L1}}
    kernel.install(wanted)
    kernel.ip(mishap)
    kernel.ip("link set e1 up")
    kernel.expect(wanted)


def test_what_a_crash_left_keeps_forwarding_for_a_while(kernel, monkeypatch):
    monkeypatch.setattr(installer, "_GRACE", 600)
    kernel.ip(f"route add {V4} via 192.0.2.1 dev e1 onlink {OURS}")
    kernel.update({V6: {L1}})
    kernel.expect({V4: {E1}, V6: {L1}})
    kernel.install({V4: {E2}})


def test_work_grows_with_the_change_and_not_with_the_table(kernel):
    def counted(method):
        real = getattr(KernelTable, method)
        return mock.patch.object(KernelTable, method, autospec=True, side_effect=real)

    wanted = {f"10.{i >> 8}.{i & 255}.0/24": {E1} for i in range(1000)}
    with counted("write") as writes, counted("survey") as surveys:
        kernel.install(wanted)
        kernel.install(wanted | {"10.0.7.0/24": {E2}})
    assert writes.call_count == 1001
    assert surveys.call_count < 20, "only news of the fresh devices calls for another"


def test_a_second_node_in_one_namespace_is_refused(kernel):
    kernel.install({V4: {E1}})
    with kernel.space.entered(), pytest.raises(Refusal, match="Another keyturn node installs"):
        Installer().check()


def test_a_restarted_node_clears_away_its_stale_routes(kernel, tmp_path):
    with kernel.space.entered(), Node(tmp_path / "node") as node:
        write(node, settings(system_id="1", install_routes=True))
        node.kill()
        kernel.ip(f"route add {V4} via 192.0.2.1 dev e1 onlink {OURS}")
        kernel.ip(f"route add blackhole {V6} {OURS}")
        kernel.ip(f"route add 10.2.0.0/16 via 192.0.2.1 dev e1 onlink proto {PROTOCOL} metric 5")
        node.start()
        kernel.expect({})


@needs_program("setpriv")
def test_without_the_privilege_the_commit_is_refused_with_the_reason(kernel, tmp_path):
    wrapper = ["setpriv", "--bounding-set=-net_admin", "--inh-caps=-net_admin"]
    with kernel.space.entered(), Node(tmp_path / "node", wrapper=wrapper) as node:
        reply = patch(node, settings(system_id="1", install_routes=True))
        [error] = reply.json()["ietf-restconf:errors"]["error"]
        assert (reply.status_code, error["error-app-tag"]) == (400, "cannot-install-routes")
        assert error["error-path"].endswith("/install-routes")
        assert "CAP_NET_ADMIN" in error["error-message"]
        assert node.http.get("/restconf/data/keyturn-rift:rift").status_code == 404


def test_other_programs_routes_are_not_even_received(kernel):
    kernel.install({V4: {E1}})
    others = (
        f"route add 10.200.{n // 250}.{n % 250} dev e1 table {254 - n % 2}\n" for n in range(2000)
    )
    batch = [find_program("ip"), "-n", kernel.space.name, "-batch", "-"]
    subprocess.run(batch, input="".join(others), text=True, check=True)
    with kernel.space.entered(), contextlib.closing(KernelTable()) as table:
        table._socket, table._message = (
            mock.Mock(wraps=each) for each in (table._socket, table._message)
        )
        assert list(table.survey(with_taken=False).ours) == [Prefix.parse(V4)]
        assert table._socket.recv.call_count <= 4
        assert list(table.survey().ours) == [Prefix.parse(V4)] and table._message.call_count == 2
