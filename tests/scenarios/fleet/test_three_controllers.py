"""Three controllers roll one fabric. Each is in a namespace from which it reaches only its node."""

import json
import sys

from harness.fleet import common_keys, harm, wait_for_hellos
from harness.lab import Lab, chain_topology
from harness.namespaces import namespace
from harness.paths import needs_root
from keyturn.rollover import PHASES, make_plan, make_secret

CONTROLLER = """
import json, os, signal, sys
from keyturn.rollover import Fleet, Host, PhasedPlan, Secret
from keyturn.rollover.drivers.ietf import Ietf

job = json.load(sys.stdin)

class Doomed(Ietf):
    async def save(self):
        os.kill(os.getpid(), signal.SIGKILL)

with Fleet([Host(**job["host"])], drivers=[Doomed] * job["dies"]) as fleet:
    if job["phase"] == "survey":
        print(json.dumps(list(fleet.survey("rift").values())))
    else:
        plan, secrets = PhasedPlan.loads(job["plan"]), [Secret(job["secret"].encode())]
        print(json.dumps(fleet.step(plan, job["phase"], job["receipts"], secrets=secrets)[1]))
"""


def control(node, phase, dies=False, **job):
    given = node.variables
    login = {
        "user": "admin",
        "password": given["ansible_password"],
        "host_key": given["ssh_host_key"],
    }
    host = {"name": node.name, "address": "127.0.0.1", "port": given["ansible_port"], **login}
    request = json.dumps({"host": host, "phase": phase, "dies": dies, **job})
    ended = node.run(sys.executable, "-c", CONTROLLER, input=request)
    assert ended.returncode == (-9 if dies else 0), ended.stderr
    return json.loads(ended.stdout or "[]")


@needs_root
def test_one_is_killed_in_each_phase_and_each_phase_is_tried_too_early(tmp_path):
    with namespace(), Lab(chain_topology(3), tmp_path / "lab", netns=True) as lab:
        nodes, secret = list(lab.wait_until_up().nodes.values()), make_secret()
        wait_for_hellos(lab)
        before = harm(lab)
        plan = make_plan(
            [each for node in nodes for each in control(node, "survey")], secrets=[secret]
        )
        job = {"plan": plan.dumps(), "secret": secret.reveal().decode(), "receipts": []}
        for number, phase in enumerate(PHASES):
            control(nodes[number % 3], phase, dies=True, **job)
            for node in nodes:
                if node is nodes[-1] and phase != "retire":
                    assert control(nodes[0], PHASES[number + 1], **job) == []
                job["receipts"] += control(node, phase, **job)
        assert len(job["receipts"]) == 15 and control(nodes[0], "stage", **job)
        wait_for_hellos(lab)
        assert harm(lab) == before and common_keys(lab.inventory).keys() == {2, 301}
