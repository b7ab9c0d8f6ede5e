"""The systemd units and their commands, SIGTERM, and the install for access points."""

import json
import shutil
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from slotwheel.service import Client, Tls
from tests.support import guest
from tests.support.files import run
from tests.support.ops import examples, succeed, tool
from tests.support.service import NODES, ROOT, Processes, all_in_sync, driver_file, wait_for
from tests.support.simulation.scenarios import sla
from tests.support.units import UNITS, command_of

ONE_NODE = "slot: 1ms\nnodes: [{id: ap-1, access_capacity: 20Mbps}]\n"


def test_the_units_commands_make_a_working_network(tmp_path, ca):
    etc = tmp_path / "etc" / "slotwheel"
    etc.mkdir(parents=True)
    shutil.copy(ca / "controller.pem", etc)
    shutil.copy(ca / "revoked.crl", etc)
    shutil.copy(ca / "agent-ap-1.pem", etc / "agent.pem")
    (etc / "network.yaml").write_text(ONE_NODE)
    (tmp_path / "slas.csv").write_text("id,node,rate,deadline\ncam,ap-1,1Mbps,30ms\n")
    with Processes(tmp_path) as processes:
        settings = {"LISTEN": "127.0.0.1:0", "OPTIONS": "--http 127.0.0.1:0"}
        server = processes.python(*command_of("controller", tmp_path, **settings))
        address = server.stdout.readline().split()[-1]
        assert server.stdout.readline().startswith("web page on https://")
        settings = {"NODE": "ap-1", "CONTROLLER": address, "OPTIONS": ""}
        agent = processes.python(*command_of("agent", tmp_path, **settings))
        with Client(address, security=Tls(ca / "viewer-eye.pem")) as client:
            wait_for(lambda: all_in_sync(client.status()))
        dialling = ("--controller", address, "--tls", ca / "operator-noc.pem")
        assert "Admitted 1 of 1" in succeed("submit", tmp_path / "slas.csv", *dialling)
        (etc / "network.yaml").write_text(ONE_NODE.replace("ap-1", "ap-2"))
        (script,) = (text for text in examples("deployment.md", "sh") if "--dry-run" in text)
        dry_run, reload = (run(*line.split()[1:], *dialling) for line in script.splitlines())
        assert "1 SLA would be degraded" in dry_run.stdout
        assert "--max-reload-loss is 10%" in reload.stderr
        succeed("release", "cam", *dialling)
        for process in (agent, server):
            process.terminate()
            assert process.wait() == 0
    lines = [json.loads(line) for line in processes.log.read_text().splitlines() if line[0] == "{"]
    submit, release = (line for line in lines if line["event"] in ("submit", "release"))
    assert submit.keys() == json.loads(*examples("monitoring.md", "json")).keys()
    assert (submit["caller"], submit["admitted"]) == ("noc", ["cam"])
    assert (release["caller"], release["ids"]) == ("noc", ["cam"])


@pytest.mark.parametrize("abstract", [False, True])
def test_the_controller_says_that_it_is_ready_once_it_listens(tmp_path, abstract):
    if abstract and sys.platform != "linux":
        pytest.skip("only Linux has abstract sockets")
    with (
        TemporaryDirectory() as short_path,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
        Processes(tmp_path) as processes,
    ):
        name = f"{'@' * abstract}{short_path}/notify"
        systemd.bind(name.replace("@", "\0"))
        processes.serve(prefix=("env", f"NOTIFY_SOCKET={name}"))
        assert systemd.recv(100) == b"READY=1"


def test_the_controller_serves_even_if_it_cannot_say_that_it_is_ready(tmp_path):
    with Processes(tmp_path) as processes:
        processes.serve(prefix=("env", f"NOTIFY_SOCKET={tmp_path}/gone"))
        with Client(processes.address) as client:
            assert len(client.status().agents) == len(NODES)
        assert "cannot tell systemd" in processes.log.read_text()


def test_sigterm_lets_a_rollout_finish_and_leaves_no_process(tmp_path):
    with Processes(tmp_path) as processes, ThreadPoolExecutor() as pool:
        server = processes.serve()
        processes.agents(*NODES)
        with Client(processes.address) as client:
            wait_for(lambda: all_in_sync(client.status()))
            pause = driver_file(tmp_path, "relay", "pause-stage")
            pause.touch()
            submitting = pool.submit(client.submit, [sla("a")])
            wait_for(driver_file(tmp_path, "relay", "paused").exists)
            tasks = Path(f"/proc/{server.pid}/task").glob("*/children")
            (solver,) = (pid for task in tasks for pid in task.read_text().split())
            server.terminate()
            pause.unlink()
            assert submitting.result().admitted
        assert server.wait() == 0
        assert not Path("/proc", solver).exists()


@pytest.mark.system
@pytest.mark.parametrize("mistake", ["", "ProtectSystem=strikt\n"])
def test_systemd_accepts_the_units_and_would_notice_a_mistake(tmp_path, mistake):
    for unit in UNITS.glob("slotwheel-*"):
        text = unit.read_text().replace("/opt/slotwheel", sys.prefix)
        (tmp_path / unit.name).write_text(text.replace("[Service]\n", f"[Service]\n{mistake}"))
    command = [tool("systemd-analyze"), "verify", *tmp_path.iterdir()]
    result = subprocess.run(command, capture_output=True, text=True)
    # A setting that it ignores is only a warning, and the host's own units may draw some too.
    complaints = [line for line in result.stderr.splitlines() if "slotwheel" in line]
    assert (result.returncode == 0 and not complaints) == (not mistake), result.stderr


@pytest.mark.long
@pytest.mark.timeout(900)
def test_the_page_can_be_followed_under_systemd_itself():
    tool("systemctl")
    if missing := guest.what_is_missing():
        pytest.skip(missing)
    console = guest.run_under_systemd("tests.support.systemd_story", timeout=800)
    assert "THE END" in console, console


@pytest.mark.system
def test_the_install_for_access_points_is_light_and_works(tmp_path, ca):
    """It downloads gRPC and protobuf, at the versions of the lock file."""
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True)
    (script,) = (text for text in examples("deployment.md", "sh") if "--no-deps" in text)
    assert all(f'"{r}"' in (ROOT / "pyproject.toml").read_text() for r in script.split("'")[1::2])
    script = script.replace("python3", sys.executable).replace("/opt/slotwheel", "ap")
    script = script.replace("pip install", f"pip install -c {ROOT / 'requirements.lock'}")
    subprocess.run(["sh", "-ec", script], cwd=tmp_path, check=True)

    programs = tmp_path / "ap" / "bin"
    listed = json.loads(subprocess.check_output([programs / "pip", "list", "--format=json"]))
    names = {each["name"].replace("_", "-") for each in listed} - {"pip", "setuptools"}
    assert names == {"grpcio", "protobuf", "slotwheel", "typing-extensions"}
    drivers = "from slotwheel_agent.drivers.plugins import load; load('taprio'), load('command')"
    subprocess.run([programs / "python", "-I", "-c", drivers], check=True)
    advice = subprocess.run([programs / "slotwheel"], capture_output=True, text=True).stderr
    assert "without --no-deps" in advice and "Traceback" not in advice
    with Processes(tmp_path, ONE_NODE) as processes:
        processes.serve("--tls", ca / "controller.pem")
        flags = ["--controller", processes.address, "--tls", ca / "agent-ap-1.pem"]
        command = [programs / "slotwheel-agent", "--node", "ap-1", "--state", "state", *flags]
        with (
            subprocess.Popen(command, cwd=tmp_path, env={}) as agent,
            Client(processes.address, security=Tls(ca / "operator-noc.pem")) as client,
        ):
            try:
                wait_for(lambda: all_in_sync(client.status()))
                assert client.submit([sla("a")]).admitted
            finally:
                agent.terminate()
