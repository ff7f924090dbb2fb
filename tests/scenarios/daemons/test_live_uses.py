"""What an operator does with the uses of one FRR and one BIRD, which face each other."""

import json
import signal
import socket
import stat
import time

import pytest

from harness.commands import keyturn
from harness.routers import (
    BIRD3,
    CHAINS,
    FRR10,
    await_sync,
    bound,
    client,
    key_ids,
    network,
    use_of,
)
from harness.waiting import wait_until
from harness.witness import Witness
from keyturn.lab.linux import inside
from keyturn.restconf.unix_socket import connect
from keyturn.tools.errors import ToolError
from tests.support.keyed import chain, in_seconds, key, rift, span

NAME = "ospfv2"
NEVER = span("2000-01-01T00:00:00Z", "2000-01-01T00:00:00Z")


@pytest.fixture(scope="module")
def shared():
    with network([FRR10, BIRD3], [NAME, "ospfv3", "bgp"]) as made:
        yield made


@pytest.fixture
def net(shared, request):
    failures = request.session.testsfailed
    yield shared
    if request.session.testsfailed > failures:
        shared.tell()


def sent(router):
    return int(use_of(router, NAME)["send-key-id"])


def secrets_of(router):
    chains = client(router).get(f"{CHAINS}?content=config")[CHAINS]["key-chain"]
    return [key["key-string"]["keystring"] for each in chains for key in each["key"]]


def test_state_show_and_metrics_tell_the_keys_at_both_ends(net):
    for router in (net.a, net.b):
        wait_until(lambda it=router: "key-id" in use_of(it, NAME)["neighbor"][0], "a hello")
        (far,), now = (port.far_address for port in router.ports), sent(router)
        shown = keyturn("show", "daemons", "--dir", router.directory).succeeded()
        assert f"{NAME} eth1 {NAME} {now} {far} Full {now}" in " ".join(
            shown.replace("|", " ").split()
        )
        with connect(router.directory / "keyturn.sock", 30) as asking:
            asking.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
            metrics = asking.makefile().read().splitlines()
        for name, value in (("send_key_id", now), ("peer_key_id", now), ("peer_up", 1)):
            (line,) = (m for m in metrics if m.startswith(f"keyturn_use_{name}") and NAME in m)
            assert float(line.split()[-1]) == value


def test_a_key_that_the_neighbor_sends_cannot_be_removed(net):
    old = sent(net.a)
    wait_until(lambda: "key-id" in use_of(net.a, NAME)["neighbor"][0], "a hello")
    for router in (net.a, net.b):
        client(router).change(chain(key(old + 1, "a-new-secret", send=NEVER), name=NAME))
        await_sync(router)
    client(net.a).change(bound(net.a, NAME, active_key=str(old + 1)))
    with pytest.raises(ToolError, match=f"Key {old} .* would no longer be accepted"):
        client(net.a).change({}, [f"/{CHAINS}/key-chain={NAME}/key={old}"])
    use = "/keyturn-daemons:daemons/daemon=frr/use=ospfv2,eth1"
    client(net.a).change({}, [f"{use}/active-key"])
    net.roll(NAME, "--revoke", old + 1)


@pytest.mark.parametrize(
    ("end", "protocol", "entry", "cause"),
    [
        ("a", NAME, key(90, "two words"), "printable ASCII"),
        ("a", NAME, key(90, "line\nno-router-ospf"), "printable ASCII"),
        ("a", NAME, key(90, "plain", algorithm="hmac-sha-1"), "hmac-sha-1"),
        ("a", NAME, key(90, "x" * 17, algorithm="md5"), "16"),
        ("b", NAME, key(256, "plain"), "255"),
        ("b", NAME, key(90, 'a"b'), "double quote"),
        ("b", "ospfv3", key(90, "x" * 32), "30"),
        ("b", "bgp", key(90, "x" * 81, algorithm="md5"), "80"),
    ],
)
def test_what_a_daemon_cannot_take_is_refused_by_name(net, end, protocol, entry, cause):
    staged = entry | {"lifetime": {"send-lifetime": NEVER}}
    with pytest.raises(ToolError, match=cause) as refusal:
        client(net.routers[end]).change(chain(staged, name=protocol))
    assert entry["key-string"]["keystring"] not in str(refusal.value)


def test_a_secret_full_of_syntax_stays_text_and_reaches_no_log(net, tmp_path):
    (file := tmp_path / "secret").write_text(secret := "a\"};!{#'\\$(x)?;exit;")
    with Witness(net) as witness:
        net.roll(NAME, "--secret-file", file)
    witness.assert_hitless()
    assert secret in secrets_of(net.a)
    for router in (net.a, net.b):
        logs = "".join(log.read_text() for log in router.files.glob("*.log"))
        assert not [each for each in secrets_of(router) if each in logs]
    assert stat.S_IMODE((net.b.files / "ospfv2-eth1.conf").stat().st_mode) == 0o640


def test_a_scheduled_switch_needs_no_agent(net):
    new = net.roll(NAME, "--at", "+5s", "--overlap", "2")["keys"][0]["id"]
    with Witness(net) as witness:
        for router in (net.a, net.b):
            router.stop("agent")
        wait_until(lambda: [ids[-1] for ids in witness.keys(NAME)] == [new, new], "the switch")
    for router in (net.a, net.b):
        router.start_agent()
    witness.assert_hitless()
    net.await_up()


def test_a_revoked_key_goes_and_cannot_come_back_behind_the_agents_back(net):
    leaked = sent(net.a)
    saved = net.a.vtysh("-c", "show running-config ospfd")
    file = net.b.files / "ospfv2-eth1.conf"
    content = file.read_bytes()
    with Witness(net) as witness:
        net.roll(NAME, "--revoke", leaked)
    witness.assert_hitless()
    assert f" key {leaked}\n" in saved and leaked not in key_ids(net.a, NAME)
    net.a.configure_frr(f"key chain {NAME}\n key {leaked}\n  key-string leaked-secret\n")
    file.write_bytes(content)
    wait_until(lambda: "leaked-secret" not in net.a.vtysh("-c", "show running-config"), "FRR")
    wait_until(lambda: file.read_bytes() != content, "BIRD's file")
    net.await_up()


def test_a_forged_key_id_moves_nothing(net):
    hello = bytes.fromhex("0201002c 0aff0001 00000000 0000 0002 0000 6320 7fffffff") + bytes(52)
    with inside(net.a.namespace), socket.socket(socket.AF_INET, socket.SOCK_RAW, 89) as forger:
        forger.sendto(hello, (net.a.ports[0].far_address, 0))

    def counted():
        return {each["name"] for each in use_of(net.b, NAME)["counter"]}

    wait_until(lambda: "key-not-accepted" in counted(), "the forgery to be counted")
    assert int(use_of(net.b, NAME)["neighbor"][0]["key-id"]) == sent(net.b)
    await_sync(net.a)  # Which saw the forgery leave, and took it for its daemon's.


def test_a_hung_daemon_holds_up_no_commit_and_ends_no_phase(net):
    for router, name in ((net.a, "ospfd"), (net.b, "bird")):
        router.processes[name].send_signal(signal.SIGSTOP)
        try:
            wait_until(lambda it=router: not it.state()["in-sync"], "the hang to show")
            assert "does not answer" in router.state()["error"]
            client(router).change(chain(key(1), name="idle"))
            client(router).change({}, [f"/{CHAINS}/key-chain=idle"])
            stuck = net.keyturn("rollover", "--chain", NAME, "--timeout", "1", "--yes")
            assert stuck.status == 3 and "does not hold the chain yet" in stuck.errors
            assert "out-of-sync" in net.keyturn("audit").output
        finally:
            router.processes[name].send_signal(signal.SIGCONT)
        net.await_up()
        net.roll(NAME)


def test_a_wrong_secret_is_named_and_sync_mends_it(net):
    now = sent(net.b)
    client(net.b).change(chain(key(now, "another-secret", revoked=True), name=NAME))
    client(net.b).change(chain(key(now, "another-secret", revoked=False), name=NAME))
    reason = wait_until(lambda: use_of(net.a, NAME).get("down-reason"), "the link to fall")
    assert f"name key {now}, but have another secret" in reason
    assert "secret-mismatch" in net.keyturn("audit").output
    net.keyturn("sync", "b", "--chain", NAME, "--yes").succeeded()
    net.await_up()
    findings = json.loads(net.keyturn("audit", "--chain", NAME, "--json").output)["findings"]
    assert findings == []


def test_bgp_is_rolled_only_when_a_reset_is_allowed(net):
    refused = net.keyturn("rollover", "--chain", "bgp", "--yes")
    assert refused.status == 1 and "--allow-reset" in refused.errors
    net.roll("bgp", "--allow-reset")
    assert key_ids(net.a, "bgp") == key_ids(net.b, "bgp") == [2]
    peers = json.loads(net.a.vtysh("-c", "show bgp neighbors json"))
    assert [peer["bgpState"] for peer in peers.values()] == ["Established"]


def test_a_rollover_makes_a_chain_that_nothing_uses_yet(net):
    net.roll("later", "--create")
    assert key_ids(net.a, "later") == key_ids(net.b, "later") == [1]


@pytest.fixture
def unharmed():
    with network([FRR10, BIRD3], [NAME]) as made:
        yield made


def test_one_chain_serves_rift_frr_and_bird_at_once(unharmed):
    net = unharmed

    def rift_link(router):
        return client(router).get("keyturn-rift:rift/interface=if0")["keyturn-rift:interface"][0]

    for level, router in enumerate((net.a, net.b)):
        members = rift(level, {"device": "eth1"})
        members["keyturn-rift:rift"]["outer-authentication"]["key-chain"] = NAME
        client(router).change(members)
    wait_until(lambda: rift_link(net.a)["state"] == rift_link(net.b)["state"] == "three-way")
    with Witness(net) as witness:
        flaps = {router: rift_link(router)["flaps"] for router in (net.a, net.b)}
        new = net.roll(NAME)["keys"][0]["id"]
    witness.assert_hitless()
    for router in (net.a, net.b):
        link = rift_link(router)
        assert link["security"]["send-key-id"] == sent(router) == new
        assert link["flaps"] == flaps[router]


@pytest.mark.parametrize("expiry", ["keep", "drop"])
def test_with_the_agents_dead_and_every_lifetime_over_nothing_goes_unsigned(expiry):
    protocols = ["ospfv2", "ospfv3", "rip"]
    with network([FRR10, BIRD3], protocols) as net:
        end = time.time() + 4
        lifetime = {"send-accept-lifetime": span("2020-01-01T00:00:00Z", in_seconds(4))}
        for router in (net.a, net.b):
            for name in protocols:
                ending = {"key-id": "1", "lifetime": lifetime}
                client(router).change(chain(ending, name=name, **{"last-key-expiry": expiry}))
            await_sync(router)
            router.stop("agent")

        def afterwards():
            return {(p.protocol, p.source): p.key_id for p in witness.packets if p.time > end + 2}

        with Witness(net, pings=False) as witness:
            wait_until(lambda: len(afterwards()) == 6, "packets of both ends in each protocol")
        assert set(afterwards().values()) == {1 if expiry == "keep" else 255}
        assert witness.unsigned() == [] and (expiry == "drop" or witness.trouble == [])
