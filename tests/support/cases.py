"""The reference workloads in `tests/cases`, as model objects."""

import json
import re
from decimal import Decimal
from functools import cache
from pathlib import Path

from slotwheel.model import Network, Node, Sla

CASES = Path(__file__).parent.parent / "cases"
_SCALES = {"us": 10**3, "ms": 10**6, "Mbps": 10**6, "Gbps": 10**9}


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


def mixed_slas(case):
    return tuple(
        Sla(
            sla["id"],
            sla["node"],
            rate_bps=_amount(sla["rate"]),
            deadline_ns=_amount(sla["deadline"]),
            utility=sla["utility"],
        )
        for sla in case["slas"]
    )
