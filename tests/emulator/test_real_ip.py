"""ping and iperf3 across `lab --ip`. Every address here exists only in the lab's namespaces."""

import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from slotwheel.model import Sla
from slotwheel.service.api.client import Client
from tests.support.emulator import in_own_group, is_running, labctl, read_until, wait_for

pytestmark = [
    pytest.mark.system,
    pytest.mark.skipif(
        os.geteuid() != 0 or not all(map(shutil.which, ("ip", "ping", "iperf3", "setpriv"))),
        reason="needs root, iproute2, iputils-ping, iperf3 and util-linux",
    ),
]

CORE, MBPS = "198.18.0.1", 10**6
# ping's clock also counts the time that agents wait for a core, which long slots make small.
SLOT_MS, DEADLINE_SLOTS, CAPACITY, RATE = 40, 12, 4 * MBPS, MBPS
NETWORK = """
slot: 40ms
packet_size: 1500B
nodes:
  - {id: core}
  - {id: relay, parent: core, capacity: 4Mbps}
  - {id: ap, parent: relay, capacity: 4Mbps, access_capacity: 4Mbps}
  - {id: other, parent: relay, capacity: 4Mbps, access_capacity: 4Mbps}
"""


def sla(name, node, rate_bps, **terms):
    terms = {"downlink_rate_bps": rate_bps, "deadline_ns": DEADLINE_SLOTS * SLOT_MS * 10**6} | terms
    return Sla(name, node, rate_bps=rate_bps, **terms)


class Lab:
    def __init__(self, process, cleanup):
        self.process, self._cleanup = process, cleanup
        self.address = read_until(process, r"listening on (\S+)")[1]
        read_until(process, "labctl exec NAME COMMAND")
        self.client = cleanup.enter_context(Client(self.address))
        self._ports = iter(range(5201, 5300))

    def admit(self, *slas):
        outcome = self.client.submit(slas)
        assert not outcome.rejected
        return outcome

    def status(self, name):
        return next(each for each in self.client.status().slas if each.id == name)

    def start(self, name, *command):
        labctl = [sys.executable, "-m", "slotwheel", "labctl", "exec", "--controller", self.address]
        process = subprocess.Popen([*labctl, name, *map(str, command)], stdout=-1, text=True)
        self._cleanup.enter_context(process)
        self._cleanup.callback(process.kill)
        return process

    def iperf(self, device, *options):
        port = next(self._ports)
        read_until(self.start("core", "iperf3", "-s", "-p", port, "--forceflush"), "listening")
        return self.start(device, "iperf3", "-c", CORE, "-p", port, *options)

    def tcp_bps(self, device, *options):
        """What the receiver got in six seconds, after three for TCP to find the rate."""
        report = json.load(self.iperf(device, "--json", "-t", 6, "-O", 3, *options).stdout)
        return report["end"]["sum_received"]["bits_per_second"]

    def flood(self):
        """A device with an SLA and one with none send the links' whole rate, each way."""
        self.admit(sla("rogue", "ap", MBPS // 2))
        options = ("-u", "--bidir", "-b", CAPACITY, "-t", 100, "--forceflush")
        for client in [self.iperf(device, *options) for device in ("rogue", "ap-guest")]:
            read_until(client, "bits/sec")
        wait_for(lambda: self.status("rogue").downlink_dropped_bits)


@contextmanager
def ip_lab(directory, before=()):
    (network := directory / "network.yaml").write_text(NETWORK)
    with ExitStack() as cleanup:
        command = in_own_group(directory / "home", "lab", network, "--ip", before=before)
        yield Lab(cleanup.enter_context(command), cleanup)


@pytest.fixture(scope="module")
def flooded(tmp_path_factory):
    with ip_lab(tmp_path_factory.mktemp("flooded")) as lab:
        lab.admit(sla("shop", "ap", RATE, addresses=("10.7.0.0/24",)))
        lab.flood()
        yield lab


def test_a_ping_is_back_within_two_deadlines_through_a_flood_and_a_batch(flooded):
    ping = flooded.start("shop", "ping", "-n", "-i", 0.05, "-c", 100, CORE)
    read_until(ping, "bytes from")
    nodes = ("ap", "other", "other")
    batch = [sla(f"new-{n}", at, MBPS // 10, deadline_ns=2 * 10**9) for n, at in enumerate(nodes)]
    assert len(flooded.admit(*batch).changed_cells) >= 3
    assert ping.poll() is None
    output = ping.stdout.read()
    assert " 100 received" in output
    assert float(re.search(r"mdev = .*?/.*?/(.*?)/", output)[1]) / SLOT_MS <= 2 * DEADLINE_SLOTS
    wait_for(lambda: flooded.status("shop").delivered_bits >= 2 * 100 * 84 * 8)
    shop = flooded.status("shop")
    assert (shop.late_bits, shop.dropped_bits) == (0, 0)
    assert shop.worst_delay_slots <= shop.deadline_slots


@pytest.mark.parametrize("direction", [(), ("--reverse",)])
def test_tcp_reaches_its_slas_rate_through_a_flood(flooded, direction):
    assert 0.9 * RATE <= flooded.tcp_bps("shop", *direction) <= 1.1 * RATE
    assert flooded.status("shop").late_bits == 0


def test_a_device_with_no_sla_gets_an_idle_route_which_outlives_its_relays_agent(tmp_path):
    with ip_lab(tmp_path) as lab:
        lab.admit(sla("idle", "ap", RATE))
        for direction in ((), ("--reverse",)):
            assert 0.8 * CAPACITY <= lab.tcp_bps("ap-guest", *direction) <= 1.05 * CAPACITY
        for node in ("relay", "ap"):
            labctl(lab.address, "kill", node)
        assert lab.start("ap-guest", "ping", "-c", 1, "-W", 1, CORE).wait() == 1
        for node in ("relay", "ap"):
            labctl(lab.address, "start", node)
        assert lab.start("ap-guest", "ping", "-c", 1, "-w", 30, CORE).wait() == 0


def test_a_lab_in_a_user_namespace_works_and_a_kill_leaves_no_namespace(tmp_path):
    with ip_lab(tmp_path, before=("unshare", "--user", "--map-root-user")) as lab:
        assert lab.start("other-guest", "ping", "-c", 1, "-w", 30, CORE).wait() == 0
        namespace = lab.start("core", "readlink", "/proc/self/ns/net").stdout.read().strip()
        agents = [agent["pid"] for agent in labctl(lab.address, "list", "--json")["agents"]]
        held = Path(f"/proc/{lab.process.pid}/fd")
        assert namespace in [str(link.readlink()) for link in held.iterdir()]
        assert namespace not in Path("/proc/self/mountinfo").read_text()
        lab.process.kill()
        wait_for(
            lambda: not any(map(is_running, agents)) and not any((tmp_path / "home").iterdir())
        )


def test_without_the_rights_it_says_which_it_needs(tmp_path):
    (network := tmp_path / "network.yaml").write_text(NETWORK)
    limited = ("setpriv", "--bounding-set=-sys_admin,-net_admin")
    with in_own_group(tmp_path / "home", "lab", network, "--ip", before=limited) as process:
        read_until(process, "error: --ip cannot make a network namespace.*CAP_SYS_ADMIN.*unshare")
        assert process.wait() == 1
    assert not any((tmp_path / "home").iterdir())
