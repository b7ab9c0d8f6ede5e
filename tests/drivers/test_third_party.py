"""The driver in docs/drivers.md, built into a wheel and run as its page says."""

import json
import os
import re
import socket
import subprocess
import sys
import zipfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from slotwheel_agent.drivers import Refusal
from slotwheel_agent.drivers.plugins import load

PAGE = (Path(__file__).parents[2] / "docs/drivers.md").read_text()
SCRIPTS = Path(sys.executable).parent
NETWORK = "slot: 1ms\nnodes: [{id: core, access_capacity: 1Gbps}]"
SLAS = "slas: [{id: cam, node: core, count: 12, rate: 1Mbps, deadline: 1s}]"


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    project = tmp_path_factory.mktemp("spool")
    for name, text in re.findall(r"^`(\S+)`:\n\n```\w+\n(.*?)^```", PAGE, re.M | re.S):
        (project / name).write_text(text)
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel"]
    subprocess.run(build, cwd=project, check=True)
    with zipfile.ZipFile(next(project.glob("dist/*.whl"))) as wheel:
        wheel.extractall(project / "site")
    return {**os.environ, "PYTHONPATH": str(project / "site")}


def test_the_documented_driver_conforms(environment, tmp_path):
    arguments = re.search(r"^python (-m \S+conformance .*)$", PAGE, re.M)[1].split()
    done = subprocess.run(
        [sys.executable, *arguments], env=environment, cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout) == (0, "12 of 12 checks passed\n")


def test_the_controller_plans_within_the_documented_drivers_limits(environment, tmp_path):
    (tmp_path / "network.yaml").write_text(NETWORK)
    (tmp_path / "slas.yaml").write_text(SLAS)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"

    @contextmanager
    def running(line):
        name, *arguments = line.split()
        with subprocess.Popen([SCRIPTS / name, *arguments], env=environment, cwd=tmp_path) as run:
            try:
                yield run
            finally:
                run.kill()

    def ask(*arguments):
        argv = [SCRIPTS / "slotwheel", *arguments, "--controller", address]
        return subprocess.run(argv, cwd=tmp_path, capture_output=True, text=True).stdout

    agent = f"slotwheel-agent --node core --controller {address} --state agent"
    with ExitStack() as stack:
        processes = [
            stack.enter_context(running(line))
            for line in (
                f"slotwheel serve network.yaml --state controller --listen {address}",
                f"{agent} --driver spool --option file=tables.json",
            )
        ]
        while '"in_sync": true' not in ask("status", "--json"):
            assert all(process.poll() is None for process in processes)
        admitted = json.loads(ask("submit", "slas.yaml", "--json"))["admitted"]
        assert "slices" in ask("status")
    table = json.loads((tmp_path / "tables.json").read_text())[-1]["table"]
    assert len(table) == 8
    assert set(table) == {sla["id"] for sla in admitted}


def test_an_unknown_name_lists_the_drivers():
    with pytest.raises(Refusal, match=r"'tapiro'; installed drivers: command, emulator, taprio"):
        load("tapiro")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("odd = no_such_module:Radio", "cannot be loaded: No module named 'no_such_module'"),
        ("odd = json:JSONDecoder", "is not a subclass"),
        ("command = json:JSONDecoder", "several drivers are named 'command'"),
    ],
)
def test_a_broken_plug_in_is_named_and_spoils_no_other(tmp_path, monkeypatch, line, cause):
    (info := tmp_path / "odd-1.dist-info").mkdir()
    (info / "entry_points.txt").write_text(f"[slotwheel.drivers]\n{line}\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(Refusal, match=cause):
        load(line.split()[0])
    assert load("taprio").__name__ == "TaprioDriver"
