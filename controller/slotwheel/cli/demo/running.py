"""The scenario's network as real processes, with every source sending all that it may."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from slotwheel.calculus import to_flows
from slotwheel.cli.demo.measuring import measure
from slotwheel.cli.demo.scenario import NETWORK, RELAY
from slotwheel.cli.output.measured import Measured
from slotwheel.cli.processes.local_network import LocalNetwork, local_network
from slotwheel.files.network_writer import network_json
from slotwheel.model import Sla, SlotwheelError, Timeline
from slotwheel.service.api.client import Client
from slotwheel.service.views import Outcome, SlaStatus, Status

_TRAFFIC_SECONDS = 1.5

# Bits up and down, by SLA.
_Counts = dict[str, tuple[int, int]]


class RunningDemo:
    def __init__(self, local: LocalNetwork, client: Client) -> None:
        self.client = client
        self.local = local
        self._admitted: list[Sla] = []
        # For the SLAs behind the relay: what they had dropped as the outage began, and once over.
        self._dropped_before: _Counts = {}
        self._dropped_after: _Counts = {}

    def admit(self, batch: Sequence[Sla]) -> Outcome:
        outcome = self.client.submit(batch)
        for rejection in outcome.rejected:
            raise SlotwheelError(f"{rejection.id} was rejected: {rejection.reason}")
        self._admitted += batch
        return outcome

    def let_traffic_run(self) -> Status:
        """Returns once every active SLA has delivered more data each way."""
        before = {sla.id: _delivered(sla) for sla in self.client.status().slas}

        def flowing() -> bool:
            return all(
                now > then
                for sla in self.client.status().slas
                if sla.state == "active"
                for now, then in zip(_delivered(sla), before[sla.id], strict=True)
            )

        time.sleep(_TRAFFIC_SECONDS)
        self.local.wait_until(flowing, "not every SLA's data arrived")
        self.local.check()
        return self.client.status()

    def kill_relay(self) -> float:
        """Returns the seconds until every SLA that has a backup route was active through it."""
        behind = [sla for sla in self.client.status().slas if RELAY in NETWORK.routes[sla.node]]
        self._dropped_before = {sla.id: _dropped(sla) for sla in behind}
        began = time.monotonic()
        self.local.kill_agent(RELAY)
        self.local.wait_until(lambda: _has_healed(self.client.status()), "no failover came")
        return time.monotonic() - began

    def end_outage(self) -> Status:
        """Wait for data to flow over the backups. What is dropped from then on is lost."""
        status = self.let_traffic_run()
        self._dropped_after = {s.id: _dropped(s) for s in status.slas if s.state == "active"}
        return status

    def finish(self) -> tuple[list[Measured], Timeline]:
        """Release every SLA, wait for its last data, and stop the processes."""
        dropped = dict(self._dropped_before)
        for sla in self.client.status().slas:
            if sla.id in dropped and sla.id in self._dropped_after:
                counts = dropped[sla.id], _dropped(sla), self._dropped_after[sla.id]
                up, down = (
                    before + now - after for before, now, after in zip(*counts, strict=True)
                )
                dropped[sla.id] = up, down
        self.client.release(sla.id for sla in self._admitted)
        self.local.wait_until(lambda: _is_quiet(self.client.status()), "data was still queued")
        history = self.client.history()
        alive = [node for node in NETWORK.top_down if self.local.process_of(node)]
        self.local.stop()
        records = [self.local.directory / _record_of(node) for node in alive]
        return measure(to_flows(NETWORK, self._admitted), records, dropped), history


@contextmanager
def running_demo() -> Iterator[RunningDemo]:
    """A signal raises `Stopped`. However it ends, no process or file is left."""
    with local_network() as local:
        (network_file := local.directory / "network.json").write_text(network_json(NETWORK))
        local.start_controller(network_file, "127.0.0.1:0")
        local.start_agents(
            {
                node: {"traffic": "full", "record": str(local.directory / _record_of(node))}
                for node in NETWORK.top_down
            }
        )
        with Client(local.address, timeout=60) as client:
            local.wait_for_agents(client)
            yield RunningDemo(local, client)


def _record_of(node: str) -> str:
    return f"{node}-traffic.json"


def _delivered(sla: SlaStatus) -> tuple[int, int]:
    return sla.delivered_bits - sla.downlink_delivered_bits, sla.downlink_delivered_bits


def _dropped(sla: SlaStatus) -> tuple[int, int]:
    return sla.dropped_bits - sla.downlink_dropped_bits, sla.downlink_dropped_bits


def _has_healed(status: Status) -> bool:
    parents = {agent.node: agent.parent for agent in status.agents}
    behind = [node for node in NETWORK.nodes if node.parent == RELAY]
    moved = {node.id for node in behind if parents[node.id] != RELAY}
    stranded = {node.id for node in behind if not node.backups}
    return len(moved | stranded) == len(behind) and all(
        sla.state == ("degraded" if sla.node in stranded else "active") for sla in status.slas
    )


def _is_quiet(status: Status) -> bool:
    """An agent with nothing left to send reports no lag."""
    return not status.slas and not any(a.lag_slots for a in status.agents if a.connected)
