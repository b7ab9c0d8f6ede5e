"""Write a network as YAML for people to edit, or as JSON."""

import json
import re
from collections.abc import Iterable, Mapping

from slotwheel.files.forms import FORMAT
from slotwheel.model import Network, Node
from slotwheel.model.units import format_rate, format_size, format_time

_PLAIN = re.compile(r"[A-Za-z][A-Za-z0-9_.-]*|[0-9.]+(?:[mun]?s|B|[kMG]?bps)")
_NOT_TEXT = frozenset(("y", "n", "yes", "no", "on", "off", "true", "false", "null"))


def network_json(network: Network) -> str:
    nodes = [_node_fields(network.by_id[node]) for node in network.top_down]
    return json.dumps({**_settings(network), "nodes": nodes}, indent=2) + "\n"


def network_yaml(network: Network, header: Iterable[str], remarks: Mapping[str, str]) -> str:
    """`header` becomes comments at the top, and `remarks` comments beside their nodes."""
    lines = [f"# {_escaped(line)}".rstrip() for line in header]
    lines += [f"{key}: {_scalar(value)}" for key, value in _settings(network).items()]
    lines.append("nodes:")
    for node in network.top_down:
        fields = _node_fields(network.by_id[node])
        pairs = ", ".join(f"{key}: {_scalar(value)}" for key, value in fields.items())
        lines.append(
            f"  - {{{pairs}}}" + (f"  # {_escaped(remarks[node])}" if node in remarks else "")
        )
    return "\n".join(lines) + "\n"


def _settings(network: Network) -> dict[str, object]:
    return {
        "format": FORMAT,
        "slot": format_time(network.slot_ns),
        "duplex": network.duplex,
        "guard": format_time(network.guard_ns),
        "margin": format_time(network.margin_ns),
        "packet_size": format_size(network.packet_size_bits),
        "max_table_slots": network.max_table_slots,
        **({} if network.alignment else {"alignment": False}),
    }


def _node_fields(node: Node) -> dict[str, object]:
    fields = {
        "id": node.id,
        "parent": node.parent,
        "capacity": node.capacity_bps and format_rate(node.capacity_bps),
        "access_capacity": node.access_capacity_bps and format_rate(node.access_capacity_bps),
        "duplex": node.duplex,
        "max_table_slots": node.max_table_slots,
    }
    return {key: value for key, value in fields.items() if value is not None}


def _scalar(value: object) -> str:
    """Quoted unless every version of YAML reads it as this same text."""
    if not isinstance(value, str):
        return json.dumps(value)
    if _PLAIN.fullmatch(value) and value.lower() not in _NOT_TEXT:
        return value
    return '"' + _escaped(value.replace("\\", "\\\\").replace('"', '\\"')) + '"'


def _escaped(text: str) -> str:
    return "".join(each if each.isprintable() else f"\\U{ord(each):08x}" for each in text)
