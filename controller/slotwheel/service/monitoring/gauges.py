"""The metrics that come from a snapshot."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import TypeVar, get_args

from prometheus_client.core import GaugeMetricFamily, Metric

from slotwheel.admission.failover import links_of
from slotwheel.calculus.load import cell_loads, link_loads
from slotwheel.model.network import NS_PER_SECOND
from slotwheel.report.facts import with_management
from slotwheel.service.monitoring.problems import dead_nodes, homes, utility_by_state
from slotwheel.service.views import SlaState, Snapshot

Labels = TypeVar("Labels", bound=str | tuple[str, ...])
_DIRECTIONS = ("up", "down")
# These have a series from the start. Any other kind gets one while it stands.
ALARM_KINDS = (
    *("network_file", "foreign_store", "stale_store", "duplicate_agent", "slots_kept"),
    *("no_management", "on_backup", "clock"),
)


def state_gauges(now: Snapshot) -> Iterator[Metric]:
    alarms = Counter(dict.fromkeys(ALARM_KINDS, 0))
    alarms.update(alarm.kind for alarm in now.status.alarms)
    yield gauges("alarms", "Things that need an operator.", "kind", alarms)
    for part in (_slas, _agents, _nodes, _links, _loads):
        yield from part(now)


def gauge(name: str, text: str, value: float | None) -> Metric:
    return GaugeMetricFamily(f"slotwheel_{name}", text, value)


def gauges(name: str, text: str, labels: str, values: Mapping[Labels, float]) -> Metric:
    """`labels` are names with spaces between. With several, each key is a tuple."""
    family = GaugeMetricFamily(f"slotwheel_{name}", text, labels=labels.split())
    for key, value in values.items():
        family.add_metric([key] if isinstance(key, str) else key, value)
    return family


def _slas(now: Snapshot) -> Iterator[Metric]:
    slas = now.status.slas
    states = Counter(sla.state for sla in slas)
    yield gauges("slas", "SLAs in force.", "state", {s: states[s] for s in get_args(SlaState)})
    yield gauges("utility", "The utility of the SLAs.", "state", utility_by_state(now.status))
    warned = sum(sla.state == "active" and bool(sla.warning) for sla in slas)
    yield gauge("slas_with_warning", "Active SLAs that need attention.", warned)
    least = min((sla.availability for sla in slas), default=1)
    yield gauge("least_availability_ratio", "The availability of the SLA that has least.", least)


def _agents(now: Snapshot) -> Iterator[Metric]:
    agents = now.status.agents
    yield gauge("agents", "Nodes in the network.", len(agents))
    yield gauge("agents_connected", "Agents with a stream.", sum(a.connected for a in agents))
    yield gauge("agents_in_sync", "Agents that run their config.", sum(a.in_sync for a in agents))
    yield gauge(
        "agents_faulty",
        "Connected agents that report a fault or cannot switch.",
        sum(a.connected and bool(a.faults or a.problem) for a in agents),
    )


def _nodes(now: Snapshot) -> Iterator[Metric]:
    agents, nodes = now.status.agents, now.network.top_down
    for name, text, chosen in (
        ("down", "1 if nothing hears the node.", dead_nodes(now)),
        ("cut_off", "1 if it has no way to a root.", {a.node for a in agents if a.is_cut_off}),
        ("on_backup", "1 if it has failed over.", homes(now)),
        (
            "agent_away",
            "1 if its agent has no stream.",
            {a.node for a in agents if not a.connected},
        ),
    ):
        yield gauges(f"node_{name}", text, "node", {node: node in chosen for node in nodes})
    hurt = Counter(sla.link for sla in now.status.slas if sla.state == "degraded")
    text = "SLAs that are degraded because of the node's link."
    yield gauges("node_degraded_slas", text, "node", {node: hurt[node] for node in nodes})


def _links(now: Snapshot) -> Iterator[Metric]:
    """Backups are links too, so a failover adds no series and takes none away."""
    network = now.network
    links = {(node.id, link.parent): link for node in network.nodes for link in links_of(node)}
    down = {(link.node, link.parent): link.is_down for link in now.status.links}
    ends = "node parent"
    yield gauges("link_down", "1 if it is down.", ends, {k: down.get(k, False) for k in links})
    weak = {name: not down.get(name, True) for name in links}
    yield gauges("link_weak", "1 if it is up, but worse than the network file says.", ends, weak)
    losses = {name: network.loss if own.loss is None else own.loss for name, own in links.items()}
    yield gauges("link_loss_ratio", "The share of its grants that fail.", ends, losses)
    capacities = {
        (*name, direction): 0 if down.get(name) else (bps or link.capacity_bps) / 8
        for name, link in links.items()
        for direction, bps in (("up", link.capacity_bps), ("down", link.downlink_capacity_bps))
    }
    text = "The link's rate now, while it sends that way."
    yield gauges("link_capacity_bytes_per_second", text, f"{ends} direction", capacities)


def _loads(now: Snapshot) -> Iterator[Metric]:
    network = now.network
    placed = (flow for flow in now.flows if flow.node in network.by_id)
    flows = with_management(network, placed, {cell.parent: cell for cell in now.cells})
    loads = cell_loads(network, flows)
    yield gauges(
        "cell_load_ratio",
        "The share of a cell's slots that its SLAs' rates fill, both ways together.",
        "cell",
        {
            node.id: loads[node.id]
            for node in network.nodes
            if node.access_capacity_bps
            or network.children[node.id]
            or node.id in network.spare_children
        },
    )
    bits = {way: link_loads(network, flows, down=way == "down") for way in _DIRECTIONS}
    promised = {
        (node, way): bits[way].get(node, 0) * NS_PER_SECOND / network.slot_ns / 8
        for node in network.top_down
        for way in _DIRECTIONS
    }
    text = "The rates of the SLAs that pass through the node."
    yield gauges("node_promised_bytes_per_second", text, "node direction", promised)
