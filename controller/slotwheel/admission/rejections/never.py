"""An SLA that would not fit even alone: the cause, and terms that would."""

from slotwheel.admission.rejections.alone import Alone
from slotwheel.model import Flow, Network, Rejection
from slotwheel.model.network import NS_PER_SECOND
from slotwheel.model.units import format_rate, format_time
from slotwheel.model.wording import counted


def never_fits(network: Network, alone: Alone, flow: Flow) -> Rejection:
    deadline_ns = _deadline_ns(network, alone.least_deadline(flow))
    rate_bps = _rate_bps(network, alone.largest_rate(flow))
    offers = []
    if deadline_ns:
        offers.append(f"a deadline of {format_time(deadline_ns)}")
    if rate_bps:
        offers.append(f"a rate of {format_rate(rate_bps)}")
    advice = " or ".join(offers) or _both_changed(network, alone, flow)
    at, cause = _cause(network, alone, flow)
    reason = f"can never fit here: {cause}" + (f"; it would fit with {advice}" if advice else "")
    return Rejection(flow.id, reason, "never_fits", at, deadline_ns, rate_bps)


def _deadline_ns(network: Network, slots: int | None) -> int | None:
    return None if slots is None else slots * network.slot_ns + network.margin_ns


def _rate_bps(network: Network, bits: int | None) -> int | None:
    return (bits or 0) * NS_PER_SECOND // network.slot_ns or None


def _both_changed(network: Network, alone: Alone, flow: Flow) -> str:
    rate_bits = alone.largest_rate(alone.with_any_deadline(flow))
    if rate_bits is None:
        return ""
    rate_bps = _rate_bps(network, rate_bits)
    deadline_ns = _deadline_ns(network, alone.least_deadline(alone.at_rate(flow, rate_bits)))
    if rate_bps is None or deadline_ns is None:
        return ""
    return f"both a rate of {format_rate(rate_bps)} and a deadline of {format_time(deadline_ns)}"


def _cause(network: Network, alone: Alone, flow: Flow) -> tuple[str, str]:
    """The node at fault, and how."""
    path = alone.paths[flow.node]
    bits = path.least_bits(flow.link_bits)
    at, link = flow.node, f"its device's link to {flow.node}"
    if path.weakest is not None and bits < flow.link_bits:
        at, link = path.weakest, f"the link {path.weakest} -> {network.by_id[path.weakest].parent}"
    if flow.rate_bits > bits:
        guard = " after the guard" if network.guard_ns else ""
        return at, f"{link} carries only {format_rate(_rate_bps(network, bits) or 0)}{guard}"

    margin = " after the margin" if network.margin_ns else ""
    allowed = f"its deadline allows {counted(flow.deadline_slots, 'slot')}{margin}"
    if flow.deadline_slots < path.hops:
        return flow.node, f"{allowed}, and its route has {counted(path.hops, 'hop')}"
    if flow.burst_bits > alone.largest_burst(flow):
        burst = "its burst" if flow.stated_burst_bits == flow.burst_bits else "a packet"
        slots = counted(-(-flow.burst_bits // bits), "slot")
        others = f", besides {counted(path.hops - 1, 'other hop')}" if path.hops > 1 else ""
        return at, f"{allowed}, and {burst} takes {slots} on {link}{others}"

    assert path.relay is not None, "with full duplex, nothing else keeps out a lone SLA"
    route = network.routes[flow.node]
    relays = [node for node in route[:-1] if network.is_half_duplex(node)]
    cause = f"{' and '.join(relays[:3])} cannot send while receiving (half duplex)"
    shortest = min(route, key=network.table_limit)
    if network.table_limit(shortest) < 8:
        slots = counted(network.table_limit(shortest), "slot")
        cause += f", and the table of {shortest} has at most {slots}"
    return path.relay, cause
