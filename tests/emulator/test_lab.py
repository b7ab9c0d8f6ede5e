"""`slotwheel lab` and `labctl`, as real processes."""

import json
import os
import signal
import socket

import pytest
from click.testing import CliRunner

from slotwheel.cli.main import main
from slotwheel.model import Sla
from slotwheel.service.api.client import Client
from tests.support.emulator import (
    CONFIGS,
    free_udp_port,
    in_own_group,
    is_empty,
    is_running,
    labctl,
    read_until,
    wait_for,
)

LISTENING = r"listening on (\S+)"


def star(directory, access_points):
    links = {"parent": "core", "capacity": "100Mbps", "access_capacity": "100Mbps"}
    nodes = [{"id": "core"}, *({"id": f"-ap/{n}", **links} for n in range(access_points))]
    (path := directory / "network.json").write_text(json.dumps({"slot": "1ms", "nodes": nodes}))
    return path


def sla(name, number):
    return Sla(name, f"-ap/{number}", rate_bps=10**6, deadline_ns=50 * 10**6)


def assert_nothing_left(process, directory):
    assert "Traceback" not in process.stdout.read()
    assert is_empty(process.pid)
    assert not list(directory.iterdir())


def assert_killed_and_started(client, address, node):
    def away():
        return [agent.node for agent in client.status().agents if not agent.connected]

    assert "already running" in labctl(address, "start", "--", node, status=1)
    labctl(address, "kill", "--", node)
    wait_for(lambda: away() == [node])
    assert "not running" in labctl(address, "kill", "--", node, status=1)
    labctl(address, "start", "--", node)
    wait_for(lambda: not away())


def test_a_lab_carries_datagrams_grows_on_reload_and_leaves_nothing_behind(tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as program:
        program.bind(("127.0.0.1", 0))
        program.settimeout(60)
        inlet, home = free_udp_port(), tmp_path / "home"
        binding = ("--udp", "real", "-ap/0", inlet, program.getsockname()[1])
        with in_own_group(home, "lab", star(tmp_path, 1), *binding) as process:
            with Client(address := read_until(process, LISTENING)[1]) as client:
                assert client.submit([sla("real", 0)]).admitted
                program.sendto(b"hello" * 200, ("127.0.0.1", inlet))
                assert program.recv(2000) == b"hello" * 200

                star(tmp_path, 2)
                client.reload()
                wait_for(lambda: [each.in_sync for each in client.status().agents] == [True] * 3)
                assert client.submit([sla("made-up", 1)]).admitted
                wait_for(lambda: all(each.delivered_bits for each in client.status().slas))
                assert_killed_and_started(client, address, "-ap/1")
            assert "start it with --ip" in labctl(address, "exec", "core", "true", status=1)
            assert "did you mean 'core'" in labctl(address, "kill", "cor", status=2)
            os.killpg(process.pid, signal.SIGINT)
            assert process.wait() == 0
            assert_nothing_left(process, home)


def test_a_large_lab_shares_processes(tmp_path):
    home = tmp_path / "home"
    with in_own_group(home, "lab", star(tmp_path, 60)) as process:
        with Client(address := read_until(process, LISTENING)[1]) as client:
            assert [agent.connected for agent in client.status().agents] == [True] * 61
            assert len(client.submit([sla("first", 0), sla("last", 59)]).admitted) == 2
            wait_for(lambda: all(each.delivered_bits for each in client.status().slas))
            assert_killed_and_started(client, address, "-ap/7")
        process.terminate()
        assert process.wait() == 0
        assert_nothing_left(process, home)


def test_a_lab_that_is_killed_leaves_nothing_behind(tmp_path):
    home = tmp_path / "home"
    with in_own_group(home, "lab", star(tmp_path, 1)) as process:
        address = read_until(process, LISTENING)[1]
        agents = [agent["pid"] for agent in labctl(address, "list", "--json")["agents"]]
        assert len(agents) == 2
        assert all(map(is_running, agents))
        process.kill()
        wait_for(lambda: not any(map(is_running, agents)) and not list(home.iterdir()))
    assert "no lab has its controller" in labctl(address, "list", status=1)


def test_a_lab_whose_port_is_taken_says_so_and_leaves_nothing_behind(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address, home = f"127.0.0.1:{taken.getsockname()[1]}", tmp_path / "home"
        with in_own_group(home, "lab", star(tmp_path, 1), "--listen", address) as process:
            read_until(process, f"error: the controller stopped.*{address}")
            assert process.wait() != 0
            assert_nothing_left(process, home)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--listen", "192.0.2.1:7700"], "loopback"),
        (["--ip", "--traffic"], "no room"),
        (["--http", "7780"], "HOST:PORT"),
        (["--udp", "x", "ap-11", "5001", "5002"], "did you mean 'ap-1'"),
        (["--udp", "x", "ap-1", "5001", "5001"], "two different ports"),
        (["--udp", "x", "ap-1", "5001", "http"], "port"),
        (["--state", CONFIGS / "paper-network.yaml"], "cannot keep state"),
    ],
)
def test_a_lab_refuses_bad_input_before_it_starts_anything(arguments, cause):
    command = ["lab", CONFIGS / "paper-network.yaml", *arguments]
    result = CliRunner().invoke(main, list(map(str, command)), catch_exceptions=False)
    assert result.exit_code == 2
    assert cause in result.stderr
