"""`slotwheel demo`: the whole system on the paper's example."""

import json
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

import click

from slotwheel.calculus import to_flows
from slotwheel.cli import terminal
from slotwheel.cli.local_network import LocalNetwork, local_network
from slotwheel.cli.measured import Measured, print_delays, print_verdict
from slotwheel.cli.stop_signals import Stopped
from slotwheel.files import read_network
from slotwheel.model import Sla, SlotwheelError
from slotwheel.model.wording import counted
from slotwheel.service.client import Client
from slotwheel_agent.emulator.tally import Tally

_MS, _MBPS = 10**6, 10**6
_ACCESS_POINTS = [f"ap-{number}" for number in range(1, 6)]
_TRAFFIC_SECONDS = 1.5

# The same as configs/paper-*.yaml, which an installed package does not have.
NETWORK = {
    "slot": "1ms",
    "nodes": [
        {"id": "core"},
        *(
            {"id": node, "parent": "core", "capacity": "18Mbps", "access_capacity": "18Mbps"}
            for node in _ACCESS_POINTS
        ),
    ],
}
FIRST_BATCH = tuple(
    Sla(f"{letter}.{number}", node, rate_bps=_MBPS, deadline_ns=10 * _MS)
    for letter, node in zip("abcde", _ACCESS_POINTS, strict=True)
    for number in range(1, 6)
)
_SECOND_BATCH = (
    Sla("video", "ap-1", rate_bps=2 * _MBPS, deadline_ns=30 * _MS, burst_bits=8 * 1500),
    Sla("alarm", "ap-2", rate_bps=_MBPS // 10, deadline_ns=15 * _MS, burst_bits=8 * 255),
    Sla("meter", "ap-3", rate_bps=_MBPS // 10, deadline_ns=50 * _MS),
)
_RELEASED_NODES = ("ap-1", "ap-2")


@click.command("demo")
def command() -> None:
    """Run a controller, six agents and emulated traffic on the paper's example.

    It submits a batch, releases some SLAs and submits another, all under traffic, and then shows
    each SLA's promised and measured delay. It ends by itself, and leaves nothing behind. The exit
    status is 1 if any data was late or lost.

    \b
    Example:
      slotwheel demo
    """
    try:
        with local_network() as local:
            slas, slot_ns = _run(local)
    except Stopped as stopped:
        terminal.say("interrupted", err=True)
        raise SystemExit(stopped.exit_status) from None
    print_delays(slas, slot_ns, show_all=True)
    terminal.say()
    if silent := [sla.id for sla in slas if not sla.tally.delivered_bits]:
        raise SlotwheelError(f"no data arrived from {', '.join(silent)}")
    if not print_verdict(slas):
        raise SystemExit(1)
    terminal.say("To try your own network: slotwheel lab NETWORK", "quiet")


def _run(local: LocalNetwork) -> tuple[list[Measured], int]:
    network_file = local.directory / "network.json"
    network_file.write_text(json.dumps(NETWORK))
    network = read_network(network_file)
    records = {node: local.directory / f"{node}-traffic.json" for node in network.top_down}

    terminal.say(
        "The paper's example: a root and five access points, with slots of 1 ms.", "strong"
    )
    local.start_controller(network_file, "127.0.0.1:0")
    local.start_agents(
        {node: {"traffic": "full", "record": str(path)} for node, path in records.items()}
    )
    with Client(local.address, timeout=60) as client:
        local.wait_for_agents(client)
        terminal.say(
            f"1. A controller and {len(records)} agents are up, each a process of its own."
        )
        admitted = _submit(client, FIRST_BATCH, "2. First batch, each 1Mbps within 10ms")
        terminal.say("   Every source now sends all that its SLA allows.")
        _let_traffic_run(local, client)

        released = [sla.id for sla in admitted if sla.node in _RELEASED_NODES]
        client.release(released)
        terminal.say(f"3. Released under traffic: {', '.join(released)}.")
        _let_traffic_run(local, client)

        admitted += _submit(client, _SECOND_BATCH, "4. Second batch, with bursts, under traffic")
        _let_traffic_run(local, client)

        client.release(sla.id for sla in admitted if sla.id not in released)
        _wait_until_drained(local, client)
        terminal.say("5. Released the rest, and waited for their last data.")
    local.stop()
    tallies = _add_up(records.values())
    flows = to_flows(network, admitted)
    return [Measured(f.id, f.node, f.deadline_slots, tallies[f.id]) for f in flows], network.slot_ns


def _submit(client: Client, batch: Sequence[Sla], title: str) -> list[Sla]:
    outcome = client.submit(batch)
    chosen = {admission.id for admission in outcome.admitted}
    cells = counted(len(outcome.changed_cells), "cell")
    terminal.say(f"{title}: {len(chosen)} of {len(batch)} admitted, {cells} switched.")
    for rejection in outcome.rejected[:1]:
        terminal.say(f"   Why not {rejection.id}: {rejection.reason}", "quiet")
    if not chosen:
        raise SlotwheelError("nothing was admitted")
    return [sla for sla in batch if sla.id in chosen]


def _let_traffic_run(local: LocalNetwork, client: Client) -> None:
    def flowing() -> bool:
        return all(sla.delivered_bits for sla in client.status().slas if sla.until_slot is None)

    time.sleep(_TRAFFIC_SECONDS)
    local.wait_until(flowing, "not every SLA's data arrived")
    local.check()


def _wait_until_drained(local: LocalNetwork, client: Client) -> None:
    """An agent with nothing left to send reports no lag."""

    def quiet() -> bool:
        status = client.status()
        return not status.slas and not any(agent.lag_slots for agent in status.agents)

    local.wait_until(quiet, "the network did not fall quiet")


def _add_up(records: Iterable[Path]) -> dict[str, Tally]:
    """Only the root measures delays, so every figure can be summed over the nodes."""
    sums: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for path in records:
        for sla, counts in json.loads(path.read_bytes())["slas"].items():
            sums[sla].update(counts)
    tallies = defaultdict(Tally, {sla: Tally(**counts) for sla, counts in sums.items()})
    for tally in tallies.values():
        # This also catches data that no node knows it lost.
        tally.lost_bits = tally.entered_bits - tally.delivered_bits
    return tallies
