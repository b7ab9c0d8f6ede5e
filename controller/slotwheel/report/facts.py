"""What the page shows, as plain data for its script. Nodes are named by their place in `nodes`."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from slotwheel.calculus.capacity import uplink_bits
from slotwheel.calculus.load import cell_loads, link_loads
from slotwheel.model import Cell, Flow, Network, Rejection, Sla, total_utility
from slotwheel.model.network import NS_PER_SECOND
from slotwheel.report.upgrades import Search
from slotwheel.verify import Delay

Facts = dict[str, Any]


def describe(
    network: Network,
    slas: Sequence[Sla],
    carried: Sequence[Flow],
    cells: Iterable[Cell],
    delays: Mapping[str, Delay],
    rejected: Sequence[Rejection],
) -> Facts:
    """Each of `slas` that is not in `rejected` is shown as admitted."""
    place = {node: number for number, node in enumerate(network.top_down)}
    out = {rejection.id for rejection in rejected}.difference(flow.id for flow in carried)
    admitted = [sla for sla in slas if sla.id not in out]
    return {
        "slotNs": network.slot_ns,
        "marginNs": network.margin_ns,
        "smooth": sum(flow.burst_bits == flow.rate_bits for flow in carried),
        "utility": total_utility(admitted),
        "nodes": _nodes(network, place, carried, cells, rejected),
        "slas": [_sla(sla, place[sla.node], delays.get(sla.id)) for sla in admitted],
        "rejections": _rejections(place, rejected),
    }


def describe_upgrades(search: Search) -> Facts:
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


def _nodes(
    network: Network,
    place: Mapping[str, int],
    carried: Sequence[Flow],
    cells: Iterable[Cell],
    rejected: Sequence[Rejection],
) -> list[Facts]:
    bits, shares = link_loads(network, carried), cell_loads(network, carried)
    blamed = Counter(rejection.at for rejection in rejected)
    link_bits = {flow.device: flow.link_bits for flow in carried}
    link_bits |= {node: uplink_bits(network, node) for node in network.top_down}
    by_parent = {cell.parent: cell for cell in cells}
    return [
        {
            "id": node.id,
            "parent": None if node.parent is None else place[node.parent],
            "capacity": node.capacity_bps,
            "access": node.access_capacity_bps,
            "half": network.is_half_duplex(node.id),
            "traffic": bits.get(node.id, 0) * NS_PER_SECOND // network.slot_ns,
            "load": round(shares[node.id], 4),
            "linkLoad": _share(bits.get(node.id, 0), link_bits[node.id]),
            "rejected": blamed[node.id],
            **_cell(by_parent.get(node.id) or Cell(node.id), link_bits),
        }
        for node in map(network.by_id.__getitem__, network.top_down)
    ]


def _cell(cell: Cell, link_bits: Mapping[str, int]) -> Facts:
    senders = [sender for sender in dict.fromkeys(cell.table) if sender is not None]
    numbers: dict[str | None, int] = {sender: number for number, sender in enumerate(senders)}
    return {
        "table": [numbers.get(sender, -1) for sender in cell.table],
        "senders": [
            {
                "id": sender,
                "slas": len(slices := cell.slices.get(sender, {})),
                "filled": _share(sum(slices.values()), link_bits.get(sender, 0)),
            }
            for sender in senders
        ],
    }


def _share(part: int, whole: int) -> float:
    return round(part / whole, 4) if whole else 0


def _sla(sla: Sla, node: int, delay: Delay | None) -> Facts:
    return {
        "id": sla.id,
        "node": node,
        "rate": sla.rate_bps,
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
