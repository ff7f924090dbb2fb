"""`keyturn rotate` left alone with RIFT, FRR and BIRD on one chain, judged by a capture."""

import json
import subprocess

import pytest

from harness.paths import KEYTURN, LONG
from harness.routers import BIRD3, FRR10, client, key_ids, network
from harness.waiting import wait_until
from harness.witness import Witness
from keyturn_common.times import parse_time
from tests.support.keyed import rift

ROTATIONS = 20 if LONG else 3


@pytest.mark.timeout(900)
def test_no_ping_is_lost_and_the_report_matches_the_capture(tmp_path):
    (policy := tmp_path / "policy.yaml").write_text("chains: {ospfv2: {max-age: 5s}}")
    with network([FRR10, BIRD3], ["ospfv2"]) as net:
        for level, router in enumerate((net.a, net.b)):
            members = rift(level, {"device": "eth1"})
            members["keyturn-rift:rift"]["outer-authentication"]["key-chain"] = "ospfv2"
            client(router).change(members)
        for router in (net.a, net.b):
            wait_until(lambda it=router: "three-way" in str(client(it).get("keyturn-rift:rift")))
        words = [KEYTURN, "rotate", "--inventory", net.inventory, "--policy", policy]
        with Witness(net) as witness, subprocess.Popen(words, stdout=subprocess.DEVNULL) as service:
            try:
                wait_until(lambda: min(key_ids(net.b, "ospfv2")) > ROTATIONS, "the rotations", 600)
            finally:
                service.terminate()
        report = json.loads(net.keyturn("report", "--since", "1h").succeeded())
    witness.assert_hitless()
    lives = {key["key_id"]: key for key in report["keys"]}
    assert {each.key_id for each in witness.packets} >= set(range(2, ROTATIONS + 2))
    for packet in witness.packets:
        life = lives[packet.key_id]
        assert parse_time(life["first_sent"]) - 1 <= packet.time
        assert life["last_sent"] is None or packet.time <= parse_time(life["last_sent"]) + 2
