"""Runs inside the guest: an operator follows the deployment page, under systemd itself.

The units are the shipped ones, and the commands are taken from the page.
"""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import time
import traceback
from contextlib import suppress
from pathlib import Path

from slotwheel import Sla
from slotwheel.service import Client, Tls, Unreachable
from tests.support.service import ROOT, all_in_sync, wait_for

PREFIX = Path("/opt/slotwheel")
CONTROLLER = "ctl.example.net"
ADDRESS = f"{CONTROLLER}:7700"
NETWORK = """\
slot: 2ms
nodes: [{id: core}, {id: ap-1, parent: core, capacity: 20Mbps, access_capacity: 20Mbps}]
"""


def shell(script):
    done = subprocess.run(["sh", "-ec", script], capture_output=True, text=True)
    assert done.returncode == 0, f"{script}\n{done.stdout}{done.stderr}"
    return done.stdout


def follow_the_page(words):
    """Run its one example that has these words."""
    examples = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/deployment.md").read_text(), re.S)
    (script,) = (example for example in examples if words in example)
    shell(script)


def unit(name, field):
    return shell(f"systemctl show --value -p {field} slotwheel-{name}").strip()


def install_outside_any_home():
    """The tests' Python, packages and source stand in for pip. The units hide /home and /root."""
    paths = {name: ROOT / name for name in ("agents", "controller", "proto")}
    paths["packages"] = sysconfig.get_path("purelib")
    for name, place in {**paths, "python": sys.base_prefix}.items():
        shell(f"mkdir -p /opt/lent/{name}; mount --bind '{place}' /opt/lent/{name}")
    shell("systemctl set-environment LD_LIBRARY_PATH=/opt/lent/python/lib")
    python = f"python{sysconfig.get_python_version()}"
    packages = PREFIX / "lib" / python / "site-packages"
    packages.mkdir(parents=True)
    (packages / "lent.pth").write_text("".join(f"/opt/lent/{path}\n" for path in paths))
    (PREFIX / "pyvenv.cfg").write_text("home = /opt/lent/python/bin\n")
    (PREFIX / "bin").mkdir()
    (PREFIX / "bin/python").symlink_to(f"/opt/lent/python/bin/{python}")
    for name, module in (("slotwheel", "slotwheel.cli"), ("slotwheel-agent", "slotwheel_agent")):
        script = f"if __name__ == '__main__':\n    from {module}.main import main\n    exit(main())"
        (PREFIX / "bin" / name).write_text(f"#!{PREFIX}/bin/python\n{script}\n")
        (PREFIX / "bin" / name).chmod(0o755)


def prepare():
    install_outside_any_home()
    os.chdir("/srv")
    os.environ["PATH"] = f"{PREFIX}/bin:{os.environ['PATH']}"
    Path("/etc/hosts").write_text(f"127.0.0.1 localhost {CONTROLLER}\n")
    shell("ip link add eth1 numtxqueues 4 up type veth peer name air; ip link set air up")
    shutil.copytree(ROOT / "configs/systemd", "configs/systemd")
    Path("network.yaml").write_text(NETWORK)
    follow_the_page("--viewer prometheus")
    shell("cp ca/controller.pem ca/revoked.crl ca/agent-ap-1.pem .")


def states(client):
    return {sla.id: sla.state for sla in client.status().slas}


def is_settled(client):
    with suppress(Unreachable):
        return all_in_sync(client.status()) and set(states(client).values()) <= {"active"}
    return False


def admit(client, name):
    # This machine is slow, and an agent that answers late only has the SLA rejected.
    sla = Sla(name, "ap-1", rate_bps=10**6, deadline_ns=10**8)
    wait_for(lambda: client.submit([sla]).admitted)


def start(client):
    """A reload that comes at once must not find the controller unready, and end it."""
    follow_the_page("enable --now slotwheel-controller")
    first = unit("controller", "MainPID")
    shell("systemctl reload slotwheel-controller")
    wait_for(lambda: "SIGHUP" in [note.caller for note in client.status().changes])
    assert unit("controller", "MainPID") == first


def gate_an_uplink(client):
    """The agent is not root, and has only the capability that its unit gives it."""
    with Path("configs/systemd/agent.env").open("a") as settings:
        settings.write("OPTIONS=--driver taprio --option interface=eth1 --option notice=500ms\n")
    follow_the_page("enable --now slotwheel-agent")
    wait_for(lambda: is_settled(client))
    assert "gatemask 0x1" not in shell("tc qdisc show dev eth1")
    admit(client, "cam")
    wait_for(lambda: "gatemask 0x1" in shell("tc qdisc show dev eth1"))


def back_up_and_restore(client):
    shell("systemctl start slotwheel-backup")
    backups = Path("/var/lib/slotwheel-backup").glob("hour-[0-2][0-9].db")
    shutil.copy(max(backups, key=os.path.getmtime), "controller.db")
    follow_the_page("restore controller.db --state /var")
    wait_for(lambda: is_settled(client))
    assert states(client) == {"cam": "active"}
    assert "restore" in [note.kind for note in client.status().changes]


def stop():
    shell("systemctl stop slotwheel-controller slotwheel-agent")
    assert unit("controller", "Result") == unit("agent", "Result") == "success"
    assert "gatemask 0x1" in shell("tc qdisc show dev eth1")


def refuse_a_bad_network():
    """With a store it runs the stored network, and with none it has nothing to run."""
    Path("/etc/slotwheel/network.yaml").write_text("slot: 2\n")
    shell("systemctl start slotwheel-controller")
    assert "Alarm" in shell(f"slotwheel status --controller {ADDRESS} --tls ca/operator-noc.pem")
    shell("systemctl stop slotwheel-controller; rm -r /var/lib/slotwheel")
    shell("! systemctl start slotwheel-controller")
    assert unit("controller", "ActiveState") == "failed"


def main():
    prepare()
    root = f"--node core --controller {ADDRESS} --tls ca/agent-core.pem --state core"
    subprocess.Popen(["slotwheel-agent", *root.split(), "--driver", "taprio"])
    with Client(ADDRESS, security=Tls(Path("ca/operator-noc.pem"))) as client:
        for step in (start, gate_an_uplink, back_up_and_restore):
            print(f"{time.monotonic():.0f} s: {step.__name__}")
            step(client)
    stop()
    refuse_a_bad_network()


if __name__ == "__main__":
    try:
        main()
        print("THE END")
    except Exception:
        traceback.print_exc()
        print(shell("journalctl --no-pager --lines 60 --unit 'slotwheel*'"))
