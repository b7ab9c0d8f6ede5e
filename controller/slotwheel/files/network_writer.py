"""Write a network as YAML for people to edit, or as JSON."""

import json
from collections.abc import Iterable, Mapping

from slotwheel.files.forms import FORMAT, format_share
from slotwheel.files.yaml_text import comment, inline
from slotwheel.model import Backup, Network, Node
from slotwheel.model.units import format_rate, format_size, format_time


def network_fields(network: Network) -> dict[str, object]:
    """As in a network file. Reading them gives an equal network."""
    return {**_settings(network), "nodes": list(map(_node_fields, network.nodes))}


def network_json(network: Network) -> str:
    nodes = [_node_fields(network.by_id[node]) for node in network.top_down]
    return json.dumps({**_settings(network), "nodes": nodes}, indent=2) + "\n"


def network_yaml(network: Network, header: Iterable[str], remarks: Mapping[str, str]) -> str:
    """`header` becomes comments at the top, and `remarks` comments beside their nodes."""
    lines = list(map(comment, header))
    lines += [f"{key}: {inline(value)}" for key, value in _settings(network).items()]
    lines.append("nodes:")
    for node in network.top_down:
        remark = f"  {comment(remarks[node])}" if node in remarks else ""
        lines.append(f"  - {inline(_node_fields(network.by_id[node]))}{remark}")
    return "\n".join(lines) + "\n"


def _settings(network: Network) -> dict[str, object]:
    management = network.management and {
        "rate": format_rate(network.management.rate_bps),
        "deadline": format_time(network.management.deadline_ns),
    }
    # These are left out at their defaults, so that release 0.1.0 reads what it can plan.
    optional = {
        "table_period": network.table_period_slots,
        "turnaround": network.turnaround_ns and format_time(network.turnaround_ns),
        "uplink_share": _share(network.uplink_share),
        "whole_packets": network.whole_packets,
        "loss": network.loss and format_share(network.loss),
        "management": management,
    }
    return {
        "format": FORMAT,
        "slot": format_time(network.slot_ns),
        "duplex": network.duplex,
        "guard": format_time(network.guard_ns),
        "margin": format_time(network.margin_ns),
        "packet_size": format_size(network.packet_size_bits),
        "max_table_slots": network.max_table_slots,
        **({} if network.alignment else {"alignment": False}),
        **{key: value for key, value in optional.items() if value},
    }


def _node_fields(node: Node) -> dict[str, object]:
    fields = {
        "id": node.id,
        **_link_fields(node),
        "access_capacity": _rate(node.access_capacity_bps),
        "access_downlink_capacity": _rate(node.access_downlink_capacity_bps),
        "access_loss": _share(node.access_loss),
        "duplex": node.duplex,
        "max_table_slots": node.max_table_slots,
        "backups": list(map(_link_fields, node.backups)) or None,
    }
    return {key: value for key, value in fields.items() if value is not None}


def _link_fields(link: Node | Backup) -> dict[str, object]:
    fields = {
        "parent": link.parent,
        "capacity": _rate(link.capacity_bps),
        "downlink_capacity": _rate(link.downlink_capacity_bps),
        "loss": _share(link.loss),
    }
    return {key: value for key, value in fields.items() if value is not None}


def _rate(bps: int | None) -> str | None:
    return None if bps is None else format_rate(bps)


def _share(share: float | None) -> str | None:
    return None if share is None else format_share(share)
