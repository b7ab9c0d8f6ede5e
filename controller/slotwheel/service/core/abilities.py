"""What the links and drivers on an SLA's route cannot do for it."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

from slotwheel.model import Flow, Network, Rejection
from slotwheel.model.wording import listed
from slotwheel.service.core.context import Context
from slotwheel.service.core.ledger import Ledger


def out_of_reach(context: Context, flows: Iterable[Flow]) -> dict[str, Rejection]:
    """The SLAs that no table could serve now."""
    ledger, found = context.ledger, {}
    fed: dict[str, set[str]] = {}
    for flow in flows:
        route = ledger.network.routes[ledger.ends_of(flow)[0]]
        if node := ledger.first_link_down(route[0]):
            reason = link_is_down(ledger.network, node)
            found[flow.id] = Rejection(flow.id, reason, "unavailable", node)
        elif flow.downlink_rate_bits:
            for node, reason in (
                *cannot_send_down(ledger, route),
                *_too_many_children(ledger, route, fed),
            ):
                found.setdefault(flow.id, Rejection(flow.id, reason, "unavailable", node))
            for child, parent in pairwise(route) if flow.id not in found else ():
                fed.get(parent, set()).add(child)
    return found


def link_is_down(network: Network, node: str) -> str:
    return f"the link {node} -> {network.by_id[node].parent} is down"


def cannot_send_down(ledger: Ledger, route: Iterable[str]) -> Iterator[tuple[str, str]]:
    for node in route:
        if node in ledger.radios and not ledger.radio(node).limits.sends_down:
            cause = "cannot carry downlink traffic; upgrade its agent or its driver"
            yield node, f"the driver of {node!r} {cause}"


def _too_many_children(
    ledger: Ledger, route: tuple[str, ...], fed: dict[str, set[str]]
) -> Iterator[tuple[str, str]]:
    """`fed` has the children that each parent with a limit sends down to, or is about to."""
    for child, parent in pairwise(route):
        if most := ledger.radio(parent).limits.most_children:
            if parent not in fed:
                fed[parent] = (
                    ledger.cell(parent).downlink_slices.keys() & ledger.network.by_id.keys()
                )
            if child not in fed[parent] and len(fed[parent]) >= most:
                yield parent, f"the driver of {parent!r} can send down to at most {most} children"


def packet_warning(ledger: Ledger, nodes: Iterable[str]) -> str:
    """Why deadlines across these nodes are not assured, or nothing."""
    whole = sorted(node for node in nodes if not ledger.radio(node).limits.cuts_packets)
    if ledger.network.whole_packets or not whole:
        return ""
    return (
        f"the deadline is not assured: the radio of {listed(whole)} sends whole packets, but the "
        "network assumes that they are cut to fit; set whole_packets and packet_size, and reload"
    )
