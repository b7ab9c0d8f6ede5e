"""Inside the guest: a real controller and agents, joined by nothing but the gated links.

    controller, core: va --- vb :relay: vc --- vd :ap

The relay and the access point each have a network namespace, and start with no table.
"""

import asyncio
import json
import re
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from slotwheel import Sla
from slotwheel.service import Client, Security, Unreachable
from tests.support.service import Processes, all_in_sync
from tests.support.taprio.bench import Scenes, play, shell

CONTROLLER = "10.9.1.1"
NETWORK = """\
slot: 4ms
guard: 400us
turnaround: 400us
max_table_slots: 24
packet_size: 1514B
whole_packets: true
management: {rate: 200kbps, deadline: 80ms}
nodes:
  - {id: core}
  - {id: relay, parent: core, capacity: 100Mbps}
  - {id: ap, parent: relay, capacity: 100Mbps, access_capacity: 100Mbps}
"""
INTERFACES = {
    "core": ["interface=va"],
    "relay": ["interface=vb", "link.ap=vc"],
    "ap": ["interface=vd"],
}
scene = Scenes()


def wait_for(condition, processes):
    for _ in range(300):
        with suppress(Unreachable):
            if result := condition():
                return result
        time.sleep(0.2)
    raise AssertionError(f"gave up waiting\n{processes.log.read_text()}")


@scene
async def agents_join_and_stay_in_sync_over_the_gated_links_alone():
    await asyncio.to_thread(story)


def story():
    on = {"core": "", "relay": "ip netns exec relay ", "ap": "ip netns exec ap "}
    for command in (
        "ip link set lo up",
        "ip netns add relay",
        "ip netns add ap",
        *(f"{on[node]}sysctl net.ipv6.conf.default.disable_ipv6=1" for node in ("relay", "ap")),
        "ip link set vb netns relay",
        "ip -n relay link add vc numtxqueues 2 type veth peer name vd numtxqueues 2 netns ap",
        f"ip addr add {CONTROLLER}/24 dev va",
        "ip -n relay addr add 10.9.1.2/24 dev vb",
        "ip -n relay addr add 10.9.2.1/24 dev vc",
        "ip -n ap addr add 10.9.2.2/24 dev vd",
        "ip -n relay link set vb up",
        "ip -n relay link set vc up",
        "ip -n ap link set vd up",
        "ip route add 10.9.2.0/24 via 10.9.1.2",
        "ip -n ap route add default via 10.9.2.1",
        "ip netns exec relay sysctl net.ipv4.ip_forward=1",
    ):
        shell(command)
    with Processes(Path(tempfile.mkdtemp()), NETWORK) as processes:
        processes.address = f"{CONTROLLER}:7700"
        processes.serve("--insecure")
        for node, options in INTERFACES.items():
            flags = f"--node {node} --controller {processes.address} --insecure --driver taprio"
            flags += "".join(f" --option {o}" for o in (*options, f"management={CONTROLLER}"))
            state = ("--state", processes.directory / node)
            processes.python("slotwheel_agent", *flags.split(), *state, prefix=on[node].split())
        with Client(processes.address, security=Security(insecure=True)) as client:
            try:
                follow(client, processes, on)
            except AssertionError:
                print(client.status(), processes.log.read_text(), sep="\n")
                raise


def follow(client, processes, on):
    def gates(node, interface):
        """The entries of the running list, once no other is queued."""
        shown = shell(f"{on[node]}tc qdisc show dev {interface} root")
        return shown.count("base-time") == 1 and re.findall(r"gatemask (\S+) interval (\d+)", shown)

    def is_settled():
        status = client.status()
        return all_in_sync(status) and all(sla.state == "active" for sla in status.slas)

    def keeps_to_slots(node, interface):
        found = gates(node, interface)
        return found and {mask for mask, _ in found} == {"0", "0x1"} and found

    ends = (("core", "va"), ("relay", "vb"), ("relay", "vc"), ("ap", "vd"))
    before = [wait_for(lambda end=end: keeps_to_slots(*end), processes) for end in ends]
    wait_for(is_settled, processes)
    logged = len(processes.log.read_text())

    line = Sla("line", "ap", rate_bps=5 * 10**6, downlink_rate_bps=30 * 10**6, deadline_ns=10**8)
    answer = client.submit([line])
    assert answer.admitted, answer
    wait_for(is_settled, processes)
    for end, old in zip(ends, before, strict=True):
        wait_for(lambda end=end, old=old: keeps_to_slots(*end) not in (False, [], old), processes)
    client.release(["line"])
    wait_for(is_settled, processes)
    time.sleep(12)  # Long enough for each agent to check its clock again.

    status = client.status()
    assert all_in_sync(status) and not any(agent.faults for agent in status.agents)
    assert "dial again" not in processes.log.read_text()[logged:], "an agent lost its stream"
    for node, interface in ends:
        # Only the management queue, the third, has carried the agents' streams.
        shown = json.loads(shell(f"{on[node]}tc -s -j qdisc show dev {interface}"))
        sent = {q["parent"].split(":")[1]: q["bytes"] for q in shown if q["kind"] == "bfifo"}
        assert sent["3"] > 2000 and sent["2"] < 500, (node, interface, sent)


if __name__ == "__main__":
    play(scene)
