"""What a lab of FRR and BIRD leaves behind."""

import subprocess
from pathlib import Path

from harness.paths import KEYTURN, ROOT
from harness.routers import require_daemons
from harness.waiting import is_running, wait_until
from keyturn.lab.linux import NAMESPACES


def test_a_killed_lab_takes_its_daemons_and_namespaces_along(tmp_path_factory):
    require_daemons()
    command = [
        KEYTURN,
        "lab",
        ROOT / "examples/frr-bird.yaml",
        "--dir",
        tmp_path_factory.mktemp("k"),
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as lab:
        try:
            assert any("lab ready" in line for line in lab.stdout)
            names = [each.name for each in NAMESPACES.glob(f"keyturn-{lab.pid}-*")]
            listings = (
                subprocess.check_output(["ip", "netns", "pids", n], text=True) for n in names
            )
            processes = " ".join(listings).split()
        finally:
            lab.kill()
    places = [Path(top, n) for top in (NAMESPACES, "/run/frr", "/var/lib/frr") for n in names]
    assert len(names) == 3 and len(processes) > 6
    wait_until(lambda: not any(map(is_running, processes)), "the processes to end")
    wait_until(lambda: not any(map(Path.exists, places)), "the namespaces and directories to go")
