"""The deployment page's commands for a standby, with loopback for its hosts."""

import getpass
import os
import re
import shlex
import shutil
import ssl
import subprocess
import sys
import urllib.request
from pathlib import Path

import pytest

from slotwheel.service import Client, Tls
from tests.support.ops import examples, succeed
from tests.support.service import Processes, all_in_sync, wait_for
from tests.support.simulation.scenarios import sla
from tests.support.units import UNITS, command_of, variables_in

ONE_NODE = "slot: 1ms\nnodes: [{id: ap-1, access_capacity: 20Mbps}]\n"
HOSTS = {"ctl-a.example.net": "127.0.0.1", "ctl-b.example.net": "localhost"}


def follow(words, home, places):
    """Run the one example that has these words. The test does systemctl's part itself."""
    (script,) = (text for text in examples("deployment.md", "sh") if words in text)
    for name, ours in {**places, "-o slotwheel": f"-o {getpass.getuser()}"}.items():
        script = script.replace(name, ours)
    script = script.replace("/etc/", f"{home}/etc/").replace("/var/", f"{home}/var/")
    script = f"PATH={Path(sys.executable).parent}:$PATH; systemctl() {{ :; }}\n{script}"
    done = subprocess.run(["sh", "-ec", script], cwd=home.parent, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def make_host(home, certificate, ca):
    etc = home / "etc" / "slotwheel"
    etc.mkdir(parents=True)
    shutil.copy(certificate, etc / "controller.pem")
    shutil.copy(ca / "agent-ap-1.pem", etc / "agent.pem")
    shutil.copy(ca / "revoked.crl", etc)
    shutil.copy(UNITS / "controller.env", etc)
    (etc / "network.yaml").write_text(ONE_NODE)
    return home


def start(processes, home, listen="127.0.0.1:0"):
    """Returns the process, its port and its page's address."""
    settings = variables_in((home / "etc/slotwheel/controller.env").read_text())
    settings |= {"LISTEN": listen, "OPTIONS": "--http 127.0.0.1:0"}
    environment = ("env", *(f"{name}={value}" for name, value in settings.items()))
    server = processes.python(*command_of("controller", home, **settings), prefix=environment)
    lines = server.stdout.readline(), server.stdout.readline()
    assert all(lines), processes.log.read_text()
    return server, lines[0].strip().rpartition(":")[2], lines[1].split()[-1]


def hourly_backup(home):
    """The backup unit's command, with the escapes that systemd would undo."""
    text = (UNITS / "slotwheel-backup.service").read_text().replace("\\\n", "")
    line = (
        re.search(r"^ExecStart=(.*)", text, re.MULTILINE)[1].replace("$$", "$").replace("%%", "%")
    )
    line = line.replace("/opt/slotwheel", sys.prefix).replace("/var/", f"{home}/var/")
    (home / "var/lib/slotwheel-backup").mkdir(parents=True)
    settings = variables_in((home / "etc/slotwheel/controller.env").read_text())
    return subprocess.check_output(shlex.split(line), env=os.environ | settings, text=True)


def metrics(page, ca):
    context = ssl.create_default_context(cafile=ca / "ca.crt")
    context.load_cert_chain(ca / "viewer-eye.pem")
    opener = urllib.request.build_opener(
        urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=context)
    )
    with opener.open(f"{page}/metrics") as reply:
        return reply.read().decode()


@pytest.mark.system
def test_a_lone_controller_gains_a_standby_and_hands_over_to_it(tmp_path, ca, postgres):
    a, b = tmp_path / "a", tmp_path / "b"
    places = {**HOSTS, "db.example.net:5432": f"127.0.0.1:{postgres.port}"}
    for statement in examples("deployment.md", "sql")[0].splitlines():
        postgres.sql(statement)
    follow("ctl-a.pem", a, places)
    succeed("certs", "revoke", ca, "--superseded")
    make_host(a, tmp_path / "ctl-a.pem", ca), make_host(b, tmp_path / "ctl-b.pem", ca)
    operator = Tls(ca / "operator-noc.pem")

    def agent(addresses):
        settings = {"NODE": "ap-1", "CONTROLLER": addresses, "OPTIONS": ""}
        return processes.python(*command_of("agent", a, **settings))

    with Processes(tmp_path) as processes:
        first, port_a, _ = start(processes, a)
        lone_agent = agent(f"127.0.0.1:{port_a}")
        with Client(f"127.0.0.1:{port_a}", security=operator) as client:
            wait_for(lambda: all_in_sync(client.status()))
            assert client.submit([sla("before")]).admitted
        for process in (first, lone_agent):
            process.terminate()
            assert process.wait() == 0

        for home in (a, b):
            follow("PGPASSFILE=/etc/slotwheel/pgpass\n", home, places)
        assert "Restored 1 SLA" in follow("--state postgresql:", a, places)
        first, _, page_a = start(processes, a, f"127.0.0.1:{port_a}")
        _, port_b, page_b = start(processes, b)
        agent(both := f"127.0.0.1:{port_a},localhost:{port_b}")
        assert "\nslotwheel_leader 1.0" in metrics(page_a, ca)
        assert "\nslotwheel_leader 0.0" in metrics(page_b.replace("127.0.0.1", "localhost"), ca)
        first.terminate()
        with Client(both, security=operator) as client:
            assert client.submit([sla("after")]).admitted
        listed = {"ctl-a.example.net:7700,ctl-b.example.net:7700": both}
        assert "2 active" in follow("SLOTWHEEL_CONTROLLER=", a, listed)
        assert "Backed up 2 SLAs" in hourly_backup(b)
    log = processes.log.read_text()
    assert not [word for word in ("choose-one", "Traceback", '"degrade"') if word in log]
