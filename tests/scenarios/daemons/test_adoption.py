"""Taking over routers that run already, and letting go of them."""

import configparser
import os
import shutil
import subprocess

import pytest

from harness.commands import keyturn
from harness.paths import ROOT, find_program
from harness.routers import (
    BIRD2,
    BIRD3,
    CHAINS,
    DAEMONS,
    FRR8,
    FRR10,
    Network,
    await_sync,
    bound,
    client,
    key_ids,
    network,
    use_of,
)
from harness.waiting import wait_until
from harness.witness import Witness

SECRET = "made-by-hand-16c"
FRR_KEYS = f"""
key chain campus
 key 7
  key-string {SECRET}
  cryptographic-algorithm hmac-sha-256
 exit
 key 9
  key-string spare-by-hand
  cryptographic-algorithm hmac-sha-256
 exit
exit
interface eth1
 ip ospf authentication key-chain campus
exit
"""
OLD_FRR_KEYS = f"""
interface eth1
 ip ospf authentication message-digest
 ip ospf message-digest-key 7 md5 {SECRET}
exit
"""
BIRD_KEYS = f"""# The campus.
password "{SECRET}" {{ id 7; algorithm hmac sha256; }};
password "spare-by-hand" {{ id 9; algorithm hmac sha256; }};
"""


class ByHand(Network):
    """FRR and BIRD have keys of their own, and the agents have none."""

    frr_keys, bird_keys = FRR_KEYS, BIRD_KEYS

    def start(self):
        (self.b.files / "ospfv2-eth1.conf").write_text(self.bird_keys)
        for router in (self.a, self.b):
            router.start_daemon()
            router.start_agent()
        self.a.configure_frr(self.frr_keys)
        self.a.start_routing()
        self.write_inventory()

    def await_up(self):
        wait_until(lambda: "Full" in self.a.vtysh("-c", "show ip ospf neighbor"), "OSPF")

    def adopt(self):
        for router in (self.a, self.b):
            words = ["key", "import", router.kind, "--chain", "campus", "--dir", router.directory]
            said = keyturn(*words).succeeded()
            assert "ospfv2 eth1: key chain campus, with key 7" in said and SECRET not in said
            await_sync(router)


class WithOldFrr(ByHand):
    frr_keys, bird_keys = OLD_FRR_KEYS, f'password "{SECRET}" {{ id 7; }};'


class Unsigned(ByHand):
    def start(self):
        for router in (self.a, self.b):
            router.start_daemon()
            router.start_agent()
            router.start_routing()
        self.write_inventory()


def test_init_adopts_a_daemon_and_a_restart_of_the_agent_goes_unnoticed():
    with network([FRR10, BIRD3], ["ospfv2"], ByHand) as net, Witness(net) as witness:
        for router in (net.a, net.b):
            words = router.processes["agent"].args
            router.stop("agent")
            shutil.rmtree(router.directory)
            init = [word.replace("serve", "init") for word in words[: words.index("--config")]]
            assert "with key 7" in subprocess.check_output(init, text=True)
            router.start_agent()
            await_sync(router)
        net.write_inventory()
        net.keyturn("restart").succeeded()
        assert all(router.state()["use"] for router in (net.a, net.b))
        count = len(witness.packets)
        wait_until(lambda: len(witness.packets) > count + 6, "more hellos")
    witness.assert_hitless()


def test_a_signed_link_is_adopted_rolled_and_let_go_with_no_flap():
    with network([FRR10, BIRD3], ["ospfv2"], ByHand) as net, Witness(net) as witness:
        keyturn("key", "import", "frr", "--dry-run", "--dir", net.a.directory).succeeded()
        assert "use" not in net.a.state()
        assert (
            "without --bird" in keyturn("key", "import", "bird", "--dir", net.a.directory).failed()
        )
        net.adopt()
        new = net.roll("campus")["keys"][0]["id"]
        for router in (net.a, net.b):
            client(router).change({}, [f"/{DAEMONS}", f"/{CHAINS}"])
        count = len(witness.packets)
        wait_until(lambda: len(witness.packets) > count + 6, "more hellos")
    witness.assert_hitless()
    assert [ids[-2:] for ids in witness.keys("ospfv2")] == [[7, new]] * 2


def test_the_ospf_of_an_old_frr_is_adopted_and_rolled_only_with_a_reset():
    with network([FRR8, BIRD2], ["ospfv2"], WithOldFrr) as net:
        with Witness(net) as witness:
            net.adopt()
            wait_until(lambda: "key-id" in use_of(net.b, "ospfv2")["neighbor"][0], "a hello")
            refused = net.keyturn("rollover", "--chain", "campus", "--yes")
        witness.assert_hitless()
        assert refused.status == 1 and "a frr ospfv2 eth1: a new key may reset" in refused.errors
        net.roll("campus", "--allow-reset")
        assert key_ids(net.a, "campus") == [8] and SECRET not in net.a.vtysh("-c", "show run")
        net.await_up()


def test_an_unsigned_link_gets_its_first_key_when_a_reset_is_allowed():
    with network([FRR10, FRR10], ["ospfv2"], Unsigned) as net:
        for router in (net.a, net.b):
            client(router).change(bound(router, "ospfv2"))
        wait_until(lambda: all(use_of(r, "ospfv2").get("neighbor") for r in (net.a, net.b)))
        words = ["rollover", "--chain", "first", "--authenticate", "--yes"]
        assert "--allow-reset" in net.keyturn(*words).errors
        net.keyturn(*words, "--allow-reset").succeeded()
        with Witness(net) as witness:
            wait_until(lambda: len(witness.keys("ospfv2")) == 2, "hellos")
        assert witness.keys("ospfv2") == [[1], [1]]


class Confined(Network):
    """Each agent has the capabilities of the unit, and only the first has the drop-in's too."""

    def start(self):
        for router, names in (
            (self.a, ["keyturn.service", "daemons.conf"]),
            (self.b, ["keyturn.service"]),
        ):
            granted = [word for name in names for word in setting(name, "CapabilityBoundingSet")]
            bounds = ",".join(["-all", *(f"+{word[4:].lower()}" for word in granted)])
            groups = ",".join(setting("daemons.conf", "SupplementaryGroups"))
            router.wrapper = [find_program("setpriv"), "--no-new-privs", f"--groups={groups}"]
            router.wrapper += ["--inh-caps=-all", f"--bounding-set={bounds}"]
        shutil.chown(self.b.files, group="bird")
        super().start()


def setting(name, key):
    unit = configparser.ConfigParser(interpolation=None)
    unit.read(ROOT / "packaging" / name)
    return unit["Service"][key].split()


@pytest.mark.skipif(not find_program("setpriv"), reason="needs the program setpriv")
def test_the_drop_in_is_enough_and_without_it_a_rollover_waits_out_the_dead_interval():
    with network([FRR10, BIRD2], ["ospfv2"], Confined) as net:
        with Witness(net) as witness:
            report = net.roll("ospfv2")
        witness.assert_hitless()
        assert use_of(net.a, "ospfv2")["neighbor"][0]["key-id"] == "2"
        assert "key-id" not in use_of(net.b, "ospfv2")["neighbor"][0]
        assert report["seconds"] > 6
        assert "b bird ospfv2 eth1: could not verify which keys" in "".join(report["notes"])
        assert os.stat(net.b.files / "ospfv2-eth1.conf").st_gid == net.b.files.stat().st_gid != 0
