"""The reference workloads in `tests/cases`, as model objects."""

import json
import re
from decimal import Decimal
from functools import cache
from pathlib import Path

from slotwheel.model import Network, Node, Sla

CASES = Path(__file__).parent.parent / "cases"
_SCALES = {"us": 10**3, "ms": 10**6, "Mbps": 10**6, "Gbps": 10**9, "B": 8}


def _amount(text):
    if text is None:
        return None
    number, unit = re.fullmatch(r"([\d.]+)(\w+)", text).groups()
    return int(Decimal(number) * _SCALES[unit])


def network_of(case, **settings):
    nodes = tuple(
        Node(
            node["id"],
            node.get("parent"),
            capacity_bps=_amount(node.get("capacity")),
            access_capacity_bps=_amount(node.get("access_capacity")),
        )
        for node in case["network"]["nodes"]
    )
    return Network(slot_ns=_amount(case["network"]["slot"]), nodes=nodes, **settings)


@cache
def paper_trees():
    return json.loads((CASES / "paper-trees.json").read_text())


def paper_slas(case, deadline_slots):
    deadline_ns = int(deadline_slots) * _amount(case["network"]["slot"])
    return tuple(
        Sla(f"{node}.{number}", node, rate_bps=10**7, deadline_ns=deadline_ns)
        for node, count in case["demand"].items()
        for number in range(1, count + 1)
    )


@cache
def mixed_trees():
    return json.loads((CASES / "mixed.json").read_text())


def _sla(terms):
    return Sla(
        terms["id"],
        terms["node"],
        rate_bps=_amount(terms["rate"]),
        deadline_ns=_amount(terms["deadline"]),
        utility=terms.get("utility", 1),
    )


def mixed_slas(case):
    return tuple(map(_sla, case["slas"]))


@cache
def arrivals():
    """By workload: each case's network, its eight batches, and the utility of them all."""
    found = {}
    for case in json.loads((CASES / "arrivals.json").read_text()):
        stated = case["network"]
        network = network_of(
            case,
            alignment=stated.get("alignment", True),
            duplex=stated.get("duplex", "full"),
            packet_size_bits=_amount(stated.get("packet_size")) or 0,
        )
        batches = [tuple(map(_sla, batch)) for batch in case["batches"]]
        found.setdefault(case["workload"], []).append((network, batches, case["utility"]))
    return found
