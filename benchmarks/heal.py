"""How soon a network of real processes heals, with 1 ms slots."""

import argparse
import statistics
import time
from dataclasses import replace
from random import Random

import slotwheel
from benchmarks.workloads import different_slas, layered
from slotwheel.cli.demo.running import running_demo
from slotwheel.cli.demo.scenario import FIRST_BATCH
from slotwheel.cli.processes.local_network import local_network
from slotwheel.files.network_writer import network_json
from slotwheel.service.api.client import Client

SLOTS_A_SECOND = 1000


def dead_relay():
    """On the demo's network, under full traffic. A second of silence counts as death."""
    with running_demo() as demo:
        demo.admit(FIRST_BATCH)
        demo.let_traffic_run()
        seconds = demo.kill_relay()
        demo.end_outage()
        slas, history = demo.finish()
    assert all(sla.kept_promise for sla in slas) and slotwheel.verify(history).ok
    return seconds


def fade(client, relay):
    """The seconds until the link's slices fit it, and until the call returns."""
    capacity_bps, began = relay.capacity_bps // 4, time.time()
    degraded = client.set_links({relay.id: slotwheel.LinkState(capacity_bps=capacity_bps)})
    answered = time.time()
    assert degraded
    fitted = min(
        entry.from_slot / SLOTS_A_SECOND
        for entry in client.history().cells
        if entry.cell.parent == relay.parent
        and entry.from_slot / SLOTS_A_SECOND > began
        and sum(entry.cell.slices.get(relay.id, {}).values()) * SLOTS_A_SECOND <= capacity_bps
    )
    return fitted - began, answered - began


def fades(runs):
    """Each relay's link in turn falls to a quarter of its capacity, and is then cleared.

    The agents carry no traffic, which would take the host's processors from the controller.
    """
    network = replace(
        layered([(4, 4), (5, 5)], Random(0), top_mbps=1000), slot_ns=10**9 // SLOTS_A_SECOND
    )
    slas = different_slas(network, 200, Random(0), deadline_slots=(240, 1200), most_rate_bps=10**7)
    relays = [node for node in network.nodes if node.parent in network.top_down[:1]]
    with local_network() as local:
        (path := local.directory / "network.json").write_text(network_json(network))
        local.start_controller(path, "127.0.0.1:0")
        local.start_agents({node: {} for node in network.top_down})
        with Client(local.address) as client:
            local.wait_for_agents(client)
            print(f"{len(network.nodes)} nodes, {len(client.submit(slas).admitted)} SLAs admitted")
            for run in range(runs):
                relay = relays[run % len(relays)]
                yield fade(client, relay)
                client.set_links({relay.id: None})
                local.wait_until(
                    lambda: all(sla.state == "active" for sla in client.status().slas),
                    "not every SLA returned",
                )
            assert slotwheel.verify(client.history()).ok


def report(what, seconds, target=None):
    middle, aim = statistics.median(seconds), f" (target {target} s)" if target else ""
    print(f"{what}: median {middle:.2f} s, worst {max(seconds):.2f} s{aim}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=4, help="of each measurement")
    runs = parser.parse_args().runs
    report("From a relay's kill to active on the backup", [dead_relay() for _ in range(runs)], 3)
    fitted, answered = zip(*fades(runs), strict=True)
    report("From a link's report to tables that fit", fitted, 1)
    report("To the answer, which waits for an attempt to bring SLAs back", answered)


if __name__ == "__main__":
    main()
