"""What the page shows, as plain data for its script.

Nodes are named by their place in `nodes`. A pair is one figure each way, the uplink's first.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from slotwheel.admission.failover import links_of
from slotwheel.calculus.capacity import Capacity, device_capacity, node_capacity
from slotwheel.calculus.flows import management_flows
from slotwheel.calculus.load import cell_loads, link_loads
from slotwheel.model import Cell, Flow, Network, Node, Rejection, Sla, total_utility
from slotwheel.model.network import NS_PER_SECOND
from slotwheel.model.radio_model import describe_radio_model
from slotwheel.model.sla import MANAGEMENT_PREFIX, is_management
from slotwheel.report.failures import Impact
from slotwheel.report.fullness import Full
from slotwheel.report.upgrades import UpgradeSearch
from slotwheel.verify import Delay

Facts = dict[str, Any]


def describe_plan(
    network: Network,
    slas: Sequence[Sla],
    carried: Sequence[Flow],
    cells: Iterable[Cell],
    delays: Mapping[str, Delay],
    rejected: Sequence[Rejection],
    full: Full,
) -> Facts:
    """`slas` are those in force, and `carried` those of them that have slices.

    What is `full` is drawn so, whatever its load.
    """
    place = {node: number for number, node in enumerate(network.top_down)}
    by_parent = {cell.parent: cell for cell in cells}
    nodes = _Nodes(network, with_management(network, carried, by_parent), by_parent)
    blamed = Counter(rejection.at for rejection in rejected)
    management = network.management
    return {
        "slotNs": network.slot_ns,
        "marginNs": network.margin_ns,
        "radio": describe_radio_model(network),
        "lossy": any(flow.losses for flow in carried),
        "management": management
        and {"rate": management.rate_bps, "deadlineNs": management.deadline_ns},
        "smooth": sum(_is_smooth(flow) for flow in carried if not is_management(flow)),
        "utility": total_utility(slas),
        "nodes": [
            {
                **_links(network, place, network.by_id[name]),
                **nodes.load(name),
                **nodes.table(name),
                "rejected": blamed[name],
                "full": name in full.cells,
                "linkFull": name in full.links,
            }
            for name in network.top_down
        ],
        "slas": [_sla(sla, place.get(sla.node), delays.get(sla.id)) for sla in slas],
        "rejections": _rejections(place, rejected),
    }


def with_management(
    network: Network, flows: Iterable[Flow], cells: Mapping[str, Cell]
) -> list[Flow]:
    """All that loads the network: these flows, and the management channels that have slices."""
    channels = (
        flow
        for flow in management_flows(network)
        if flow.node in cells and flow.id in cells[flow.node].slices.get(flow.device, ())
    )
    return [*(flow for flow in flows if not is_management(flow)), *channels]


def describe_upgrades(search: UpgradeSearch) -> Facts:
    return {
        "tried": search.tried,
        "candidates": search.candidates,
        "hurried": search.hurried,
        "replanning": search.from_replanning,
        "found": [
            {
                "kind": gain.upgrade.kind,
                "node": gain.upgrade.node,
                "factor": gain.upgrade.factor,
                "slas": gain.slas,
                "utility": gain.utility,
            }
            for gain in search.gains
        ],
    }


def describe_failures(impacts: Iterable[Impact]) -> list[Facts]:
    return [
        {
            "kind": impact.failure.kind,
            "node": impact.failure.node,
            "lost": impact.lost_utility,
            "keptUtility": total_utility(kept := impact.kept),
            "hit": len(impact.hit),
            "cutOff": len(impact.cut_off),
            "noRoom": len(impact.no_room),
            "kept": len(kept),
            "moves": list(impact.moves.items()),
            "estimate": impact.is_estimate,
        }
        for impact in impacts
    ]


def _is_smooth(flow: Flow) -> bool:
    ways = (flow.rate_bits, flow.burst_bits), (flow.downlink_rate_bits, flow.downlink_burst_bits)
    return any(rate and burst == rate for rate, burst in ways)


def _links(network: Network, place: Mapping[str, int], node: Node) -> Facts:
    links = [
        {
            "parent": place[link.parent],
            "capacity": [link.capacity_bps, link.downlink_capacity_bps or link.capacity_bps],
            "loss": network.loss if link.loss is None else link.loss,
        }
        for link in links_of(node)
    ]
    access = node.access_capacity_bps
    return {
        "id": node.id,
        # The one in use first, and then its backups.
        "links": links,
        "access": access and [access, node.access_downlink_capacity_bps or access],
        "half": network.is_half_duplex(node.id),
    }


class _Nodes:
    def __init__(self, network: Network, carried: Sequence[Flow], cells: Mapping[str, Cell]):
        self._network = network
        self._cells = cells
        self._bits = [link_loads(network, carried, down=way) for way in (False, True)]
        self._shares = cell_loads(network, carried)
        self._devices = {flow.device: flow for flow in carried}
        self._grants = {parent: Counter(cell.table) for parent, cell in cells.items()}

    def load(self, node: str) -> Facts:
        bits = [way.get(node, 0) for way in self._bits]
        return {
            "traffic": [each * NS_PER_SECOND // self._network.slot_ns for each in bits],
            "load": round(self._shares[node], 4),
            "linkLoad": round(self._link_load(node, bits), 4),
        }

    def table(self, node: str) -> Facts:
        cell = self._cells.get(node) or Cell(node)
        senders = [sender for sender in dict.fromkeys(cell.table) if sender is not None]
        numbers: dict[str | None, int] = {sender: number for number, sender in enumerate(senders)}
        return {
            "table": [numbers.get(sender, -1) for sender in cell.table],
            "senders": [self._sender(cell, sender) for sender in senders],
        }

    def _link_load(self, node: str, bits: Sequence[int]) -> float:
        """A link can use only its own slots and the idle ones, however fast its radio is."""
        grants = self._grants.get(self._network.by_id[node].parent or "")
        if not grants or not grants[node]:
            return 0
        usable = (grants[node] + grants[None]) / grants.total()
        return node_capacity(self._network, node).airtime(*bits) / usable

    def _sender(self, cell: Cell, sender: str) -> Facts:
        ways = [way.get(sender, {}) for way in (cell.slices, cell.downlink_slices)]
        names = ways[0].keys() | ways[1].keys()
        managed = sum(name.startswith(MANAGEMENT_PREFIX) for name in names)
        managed *= self._network.management is not None
        link = self._capacity(sender)
        up, down = (sum(way.values()) for way in ways)
        filled = (link.airtime(up, 0), link.airtime(0, down)) if link else (0, 0)
        return {
            "id": sender,
            "slas": len(names) - managed,
            "management": managed,
            "filled": [round(share, 4) for share in filled],
        }

    def _capacity(self, sender: str) -> Capacity | None:
        """None for a device whose SLAs have ended."""
        if sender in self._network.by_id:
            return node_capacity(self._network, sender)
        flow = self._devices.get(sender)
        return device_capacity(self._network, flow) if flow else None


def _sla(sla: Sla, node: int | None, delay: Delay | None) -> Facts:
    return {
        "id": sla.id,
        "node": node,
        "rate": [sla.rate_bps, sla.downlink_rate_bps or 0],
        "deadlineNs": sla.deadline_ns,
        "delay": delay and delay.slots,
        "hops": delay.hops if delay else (),
    }


def _rejections(place: Mapping[str, int], rejected: Sequence[Rejection]) -> list[Facts]:
    alike: dict[tuple[str, str | None, str], list[str]] = defaultdict(list)
    for rejection in rejected:
        alike[rejection.kind, rejection.at, rejection.reason].append(rejection.id)
    return [
        {"kind": kind, "at": place.get(at or ""), "reason": reason, "ids": ids}
        for (kind, at, reason), ids in alike.items()
    ]
