"""A snapshot of the controller, as the facts that the report's page shows."""

from collections.abc import Mapping

from slotwheel.report.facts import Facts, describe
from slotwheel.service.views import AgentStatus, Snapshot
from slotwheel.verify import Delay, verify_cells


class LiveFacts:
    """Counters change all the time and tables seldom, so delays are kept until the tables do."""

    def __init__(self) -> None:
        self._proven: tuple[object, ...] = ()
        self._delays: Mapping[str, Delay] = {}

    def of(self, now: Snapshot) -> Facts:
        if self._proven != (tables := (now.network, now.flows, now.cells)):
            carried = {flow.id for flow in now.flows}
            slas = [sla for sla in now.slas if sla.id in carried and sla.node in now.network.by_id]
            self._delays = verify_cells(now.network, slas, now.cells, exact=False).delays
            self._proven = tables
        facts = describe(now.network, now.slas, now.flows, now.cells, self._delays, now.rejected)
        statuses = {status.id: status for status in now.status.slas}
        facts["slas"] = [sla for sla in facts["slas"] if sla["id"] in statuses]
        for sla in facts["slas"]:
            status = statuses[sla["id"]]
            sla |= {
                # The promise also covers backlog from earlier tables.
                "delay": sla["delay"] and (status.delay_bound_slots or sla["delay"]),
                "state": status.state,
                "reason": status.reason,
                "measured": status.worst_delay_slots,
                "delivered": status.delivered_bits,
                "late": status.late_bits,
                "dropped": status.dropped_bits,
            }
        facts["live"] = {
            "version": now.status.version,
            "agents": [_agent(agent) for agent in now.status.agents],
            "changes": [
                {"unixMs": n.unix_ns / 10**6, "kind": n.kind, "caller": n.caller, "text": n.text}
                for n in now.status.changes
            ],
        }
        return facts


def _agent(agent: AgentStatus) -> Facts:
    unenforced = agent.cannot_enforce and "cannot enforce " + ", ".join(agent.cannot_enforce)
    return {
        "node": agent.node,
        "connected": agent.connected,
        "inSync": agent.in_sync,
        "driver": agent.driver,
        "lag": agent.lag_slots,
        "notes": [note for note in (agent.problem, *agent.faults, unenforced) if note],
    }
