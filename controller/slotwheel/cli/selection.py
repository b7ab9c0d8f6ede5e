"""Choose among the live SLAs: by node, or by the entry whose `count` made them."""

from collections import defaultdict
from collections.abc import Collection, Iterable

from slotwheel.cli.output.ids import id_order
from slotwheel.model import InputError, Problem
from slotwheel.model.wording import Hints, quoted
from slotwheel.service.views import SlaStatus, Status


def at_nodes(status: Status, nodes: Collection[str]) -> list[SlaStatus]:
    """The SLAs whose devices attach at these nodes, or all if no node is named."""
    return [sla for sla in status.slas if not nodes or sla.node in nodes]


def check_nodes(status: Status, nodes: Iterable[str]) -> None:
    """A node that has left the network is known for as long as an SLA names it."""
    known = {agent.node for agent in status.agents} | {sla.node for sla in status.slas}
    hints = Hints(known)
    if unknown := [node for node in nodes if node not in known]:
        raise InputError(
            Problem(f"there is no node {quoted(node)}{hints.for_name(node)}", "--node")
            for node in unknown
        )


def groups_of(ids: Iterable[str]) -> dict[str, list[str]]:
    """As in `{"plc": ["plc.1", "plc.2"]}`."""
    groups = defaultdict(list)
    for name in ids:
        stem, number = id_order(name)
        if number:
            groups[stem.removesuffix(".")].append(name)
    return groups
