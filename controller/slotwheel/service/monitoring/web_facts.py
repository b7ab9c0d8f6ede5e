"""A snapshot of the controller, as the facts that the report's page shows."""

from collections.abc import Collection, Iterator, Mapping

from slotwheel.model import Rejection
from slotwheel.report.facts import Facts, describe_plan
from slotwheel.report.fullness import called_full
from slotwheel.service.monitoring.problems import (
    Incident,
    dead_nodes,
    find_problems,
    homes,
    utility_by_state,
    utility_of,
)
from slotwheel.service.views import AgentStatus, LinkStatus, SlaStatus, Snapshot
from slotwheel.verify import Delay, verify_cells


class LiveFacts:
    """Counters change all the time and tables seldom, so delays are kept until the tables do."""

    def __init__(self) -> None:
        self._proven: tuple[object, ...] = ()
        self._delays: Mapping[str, Delay] = {}

    def of(self, now: Snapshot, late_slas: Collection[str]) -> Facts:
        network, status = now.network, now.status
        flows = [flow for flow in now.flows if flow.node in network.by_id]
        if self._proven != (tables := (network, now.flows, now.cells)):
            carried = {flow.id for flow in flows}
            slas = [sla for sla in now.slas if sla.id in carried]
            self._delays = verify_cells(network, slas, now.cells, exact=False).delays
            self._proven = tables
        statuses = {sla.id: sla for sla in status.slas}
        facts = describe_plan(
            network,
            [sla for sla in now.slas if sla.id in statuses],
            flows,
            now.cells,
            self._delays,
            now.rejected,
            called_full(network, _turned_away(now)),
        )
        for sla in facts["slas"]:
            sla |= _sla(statuses[sla["id"]], sla["delay"])
        dead, moved = dead_nodes(now), homes(now)
        facts["live"] = {
            "version": status.version,
            "utility": utility_by_state(status),
            "problems": list(map(_problem, find_problems(now, late_slas))),
            "agents": [
                _agent(each, each.node in dead, moved.get(each.node)) for each in status.agents
            ],
            "links": list(map(_link, status.links)),
            "changes": [
                {"unixMs": _ms(n.unix_ns), "kind": n.kind, "caller": n.caller, "text": n.text}
                for n in status.changes
            ],
        }
        return facts


def _turned_away(now: Snapshot) -> Iterator[Rejection]:
    """Why degraded SLAs cannot return, and the last batch's rejections if nothing has changed."""
    if now.status.changes and now.status.changes[-1].kind == "submit":
        yield from now.rejected
    reasons = {(sla.node, sla.reason) for sla in now.status.slas if sla.state == "degraded"}
    for node, reason in reasons:
        yield from (Rejection("", reason, at=at) for at in now.network.routes.get(node, ()))


def _ms(unix_ns: int | None) -> int | None:
    return unix_ns and unix_ns // 10**6


def _sla(sla: SlaStatus, proven_slots: int | None) -> Facts:
    return {
        # The promise also covers backlog from earlier tables.
        "delay": None if sla.state == "degraded" else sla.delay_bound_slots or proven_slots,
        "state": sla.state,
        "reason": sla.reason or sla.warning,
        "sinceMs": _ms(sla.since_unix_ns),
        "availability": round(sla.availability, 7),
        "measured": sla.worst_delay_slots,
        "delivered": _each_way(sla.delivered_bits, sla.downlink_delivered_bits),
        "late": _each_way(sla.late_bits, sla.downlink_late_bits),
        "dropped": _each_way(sla.dropped_bits, sla.downlink_dropped_bits),
        "sent": sla.sent_bits,
    }


def _each_way(both_bits: int, downlink_bits: int) -> tuple[int, int]:
    return both_bits - downlink_bits, downlink_bits


def _problem(problem: Incident) -> Facts:
    return {
        "title": problem.title,
        "grave": problem.is_grave,
        "node": problem.node,
        "text": problem.text,
        "sinceMs": _ms(problem.since_unix_ns),
        "ids": [sla.id for sla in problem.slas],
        "degraded": sum(sla.state == "degraded" for sla in problem.slas),
        "utility": utility_of(problem.slas),
    }


def _agent(agent: AgentStatus, is_dead: bool, home: str | None) -> Facts:
    unenforced = agent.cannot_enforce and "cannot enforce " + ", ".join(agent.cannot_enforce)
    spare = agent.best_effort
    return {
        "node": agent.node,
        "connected": agent.connected,
        "inSync": agent.in_sync,
        "dead": is_dead,
        "cutOff": agent.is_cut_off,
        "home": home,
        "awayMs": _ms(agent.away_since_unix_ns),
        "driver": agent.driver,
        "lag": agent.lag_slots,
        "delivered": _each_way(spare.delivered_bits, spare.downlink_delivered_bits),
        "dropped": _each_way(spare.dropped_bits, spare.downlink_dropped_bits),
        "notes": [note for note in (agent.problem, *agent.faults, unenforced) if note],
    }


def _link(link: LinkStatus) -> Facts:
    return {"node": link.node, "parent": link.parent, "down": link.is_down}
