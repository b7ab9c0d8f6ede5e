"""iperf 2 through agents that each have a network namespace of their own."""

import json
import os
import re
import secrets
import shutil
import subprocess
import sys
from contextlib import ExitStack

import pytest

from tests.support.emulator import read_until, wait_for

pytestmark = pytest.mark.system

NETWORK = """
slot: 1ms
packet_size: 1500B
nodes:
  - {id: core}
  - {id: relay, parent: core, capacity: 60Mbps, access_capacity: 60Mbps}
  - {id: ap, parent: relay, capacity: 60Mbps, access_capacity: 60Mbps}
"""
FIRST = "id,node,rate,deadline\nstream,ap,2Mbps,40ms\nflood,ap,2Mbps,40ms\n"
SECOND = "id,node,count,rate,deadline\nnear,relay,2,3Mbps,20ms\nfar,ap,2,3Mbps,25ms\n"
PORTS = {"stream": (5001, 6001), "flood": (5002, 6002)}
# These addresses exist only inside the test's namespaces, which have no way out.
LINKS = (("core", "relay", "10.0.1"), ("relay", "ap", "10.0.2"), ("core", "ap", "10.0.3"))
AGENTS = {
    "core": ("10.0.1.1", ["listen=10.0.1.1:0", *(f"udp-out.{s}={p[1]}" for s, p in PORTS.items())]),
    "relay": ("10.0.1.1", ["listen=10.0.2.1:0"]),
    "ap": ("10.0.3.1", [f"udp-in.{sla}={ports[0]}" for sla, ports in PORTS.items()]),
}


class Hosts:
    def __init__(self, cleanup):
        self._cleanup = cleanup
        self._prefix = f"slotwheel-{secrets.token_hex(4)}-"

    def build(self):
        for host in AGENTS:
            name = self._prefix + host
            if subprocess.run(["ip", "netns", "add", name], check=False).returncode:
                pytest.skip("this host does not allow network namespaces")
            self._cleanup.callback(subprocess.check_call, ["ip", "netns", "delete", name])
            self._ip(host, "link set lo up")
        for one, other, subnet in LINKS:
            peer = f"peer name to-{one} netns {self._prefix}{other}"
            self._ip(one, f"link add to-{other} type veth {peer}")
            for host, device, number in ((one, other, 1), (other, one, 2)):
                self._ip(host, f"address add {subnet}.{number}/24 dev to-{device}")
                self._ip(host, f"link set to-{device} up")

    def start(self, host, *command):
        inside = ["ip", "netns", "exec", self._prefix + host, *map(str, command)]
        process = subprocess.Popen(inside, stdout=subprocess.PIPE, text=True)
        self._cleanup.enter_context(process)
        self._cleanup.callback(process.kill)
        return process

    def ask(self, *arguments):
        command = (sys.executable, "-m", "slotwheel", *arguments, "--controller=127.0.0.1:7700")
        process = self.start("core", *command)
        output = process.stdout.read()
        assert process.wait() == 0
        return json.loads(output) if "--json" in arguments else output

    def _ip(self, host, command):
        subprocess.check_call(["ip", "-netns", self._prefix + host, *command.split()])


@pytest.fixture
def hosts():
    if os.geteuid() != 0 or not shutil.which("ip") or not shutil.which("iperf"):
        pytest.skip("needs root, iproute2 and iperf 2")
    with ExitStack() as cleanup:
        hosts = Hosts(cleanup)
        hosts.build()
        yield hosts


def test_a_stream_loses_nothing_across_a_switch_while_its_neighbour_floods(hosts, tmp_path):
    for name, text in (("network.yaml", NETWORK), ("first.csv", FIRST), ("second.csv", SECOND)):
        (tmp_path / name).write_text(text)
    serve = ("serve", tmp_path / "network.yaml", f"--state={tmp_path}/state", "--insecure")
    controller = hosts.start(
        "core", sys.executable, "-m", "slotwheel", *serve, "--listen=0.0.0.0:7700"
    )
    read_until(controller, "listening on")
    for node, (address, options) in AGENTS.items():
        hosts.start(
            node,
            *(sys.executable, "-m", "slotwheel_agent", f"--node={node}", "--insecure"),
            *(f"--controller={address}:7700", f"--state={tmp_path / node}"),
            *(f"--option={option}" for option in (*options, "patience=60s")),
        )
    wait_for(lambda: all(each["in_sync"] for each in hosts.ask("status", "--json")["agents"]))
    assert len(hosts.ask("submit", tmp_path / "first.csv", "--json")["admitted"]) == 2

    def counters():
        return {sla["id"]: sla for sla in hosts.ask("status", "--json")["slas"]}

    # The path leads one way, so it is the server that reports.
    server = hosts.start("core", "iperf", "-s", "-u", "-B", "127.0.0.1", "-p", 6001, "-w", "2M")
    read_until(server, "listening")
    send = ("iperf", "-u", "-c", "127.0.0.1", "--no-udp-fin", "-t", 200)
    client = hosts.start("ap", *send, "-p", 5001, "-b", "1800k")
    hosts.start("ap", *send, "-p", 5002, "-b", "10000k")
    wait_for(lambda: counters()["flood"]["dropped_bits"])

    entries = len(hosts.ask("history", "--json")["cells"])
    assert len(hosts.ask("submit", tmp_path / "second.csv", "--json")["admitted"]) == 4
    assert len(hosts.ask("history", "--json")["cells"]) >= entries + 3
    hosts.ask("release", "far.1", "near.1")
    goal = counters()["stream"]["delivered_bits"] + 4 * 10**6
    wait_for(lambda: counters()["stream"]["delivered_bits"] > goal)

    client.terminate()
    sent = int(read_until(client, r"Sent (\d+) datagrams")[1])
    report = read_until(server, r"(\d+)/ *(\d+) +\(")
    lost, total = int(report[1]), int(report[2])
    assert (lost, total > 300, abs(total - sent) <= 2) == (0, True, True), report.string
    server.kill()
    assert not re.search("out-of-order", server.stdout.read())
    stream = counters()["stream"]
    assert stream["late_bits"] == stream["dropped_bits"] == 0
