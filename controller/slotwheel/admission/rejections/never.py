"""An SLA that would not fit even alone: the cause, and terms that would."""

from dataclasses import replace

from slotwheel.admission.rejections.alone import Alone, largest_burst
from slotwheel.calculus.capacity import padding_bits, slot_for_packets
from slotwheel.calculus.duplex import is_half_duplex_relay
from slotwheel.calculus.flows import directions
from slotwheel.calculus.lengths import lengths_of
from slotwheel.model import Flow, Network, Rejection
from slotwheel.model.network import NS_PER_SECOND
from slotwheel.model.units import format_rate, format_time
from slotwheel.model.wording import counted

_RATE_NAMES = ("a rate", "a downlink rate")
# The node at fault, and how.
_Cause = tuple[str, str]


def never_fits(network: Network, alone: Alone, flow: Flow) -> Rejection:
    deadline_ns = _deadline_ns(network, alone.least_deadline(flow))
    rates = [_rate_bps(network, alone.largest_rate(flow, down=down)) for down in (False, True)]
    error_rate = alone.least_error_rate(flow)
    offers = [f"a deadline of {format_time(deadline_ns)}"] if deadline_ns else []
    offers += [f"{_RATE_NAMES[way]} of {format_rate(bps)}" for way, bps in enumerate(rates) if bps]
    offers += [f"an error rate of {error_rate:g}"] if error_rate else []
    advice = " or ".join(offers) or _both_changed(network, alone, flow)
    at, cause = _cause(network, alone, flow)
    reason = f"can never fit here: {cause}" + (f"; it would fit with {advice}" if advice else "")
    return Rejection(flow.id, reason, "never_fits", at, deadline_ns, rates[0], rates[1], error_rate)


def _deadline_ns(network: Network, slots: int | None) -> int | None:
    return None if slots is None else slots * network.slot_ns + network.margin_ns


def _rate_bps(network: Network, bits: int | None) -> int | None:
    return (bits or 0) * NS_PER_SECOND // network.slot_ns or None


def _both_changed(network: Network, alone: Alone, flow: Flow) -> str:
    for down in directions(flow):
        rate_bits = alone.largest_rate(alone.with_any_deadline(flow), down=down)
        if rate_bits and (rate_bps := _rate_bps(network, rate_bits)):
            slots = alone.least_deadline(alone.at_rate(flow, rate_bits, down=down))
            if deadline_ns := _deadline_ns(network, slots):
                rate = f"{_RATE_NAMES[down]} of {format_rate(rate_bps)}"
                return f"both {rate} and a deadline of {format_time(deadline_ns)}"
    return ""


def _cause(network: Network, alone: Alone, flow: Flow) -> _Cause:
    if cause := _packet_cause(network, alone, flow):
        return cause
    for down in directions(flow):
        if cause := _one_way_cause(network, alone, flow, down):
            way = f"on the way {'down' if down else 'up'}, " if flow.downlink_rate_bits else ""
            return cause[0], way + cause[1]
    links, lossless = alone.links(flow), replace(flow, losses=())
    if flow.losses and alone.fits(lossless):
        share, (sender, _) = max(zip(flow.losses, links, strict=True), key=lambda each: each[0])
        at, link = _named(network, flow, sender)
        kept = f"keep its error rate of {flow.error_rate:g} by its deadline"
        return at, f"{link} loses {share * 100:g}% of its grants, and retries cannot {kept}"
    route = network.routes[flow.node]
    relays = [node for node in (flow.device, *route) if is_half_duplex_relay(network, node)]
    if not relays or not alone.fits_at_gap(lossless, 1):
        rates = flow.rate_bits, flow.downlink_rate_bits
        at, link = _named(network, flow, max(links, key=lambda each: each[1].airtime(*rates))[0])
        return at, f"a slot on {link} has too little airtime for both directions together"
    turns = f"{' and '.join(relays[:3])} cannot send while receiving (half duplex)"
    most, shortest = min((lengths_of(network, node).most, node) for node in route)
    if most < 8:
        turns += f", and the table of {shortest} has at most {counted(most, 'slot')}"
    return relays[0], turns


def _named(network: Network, flow: Flow, sender: str) -> _Cause:
    if sender in network.by_id:
        return sender, f"the link {sender} -> {network.by_id[sender].parent}"
    return flow.node, f"its device's link to {flow.node}"


def _packet_cause(network: Network, alone: Alone, flow: Flow) -> _Cause | None:
    if not padding_bits(network):
        return None
    rates = flow.rate_bits, flow.downlink_rate_bits
    short = [(s, link) for s, link in alone.links(flow) if not link.holds(link.slices(rates, 1))]
    slots_ns = [slot_for_packets(network, link, rates) for _, link in short]
    if not short or None in slots_ns:  # Then no slot would do, and the rate is at fault.
        return None
    slot_ns, sender = max((ns or 0, s) for ns, (s, _) in zip(slots_ns, short, strict=True))
    at, link = _named(network, flow, sender)
    packet = f"a whole packet of {-(-network.packet_size_bits // 8):,} B{' each way' * all(rates)}"
    return at, (
        f"a slot on {link} does not hold {packet} beside its rate; "
        f"a slot of {format_time(slot_ns)} would"
    )


def _one_way_cause(network: Network, alone: Alone, whole: Flow, down: bool) -> _Cause | None:
    flow, path = alone.way(whole, down=down)
    bits = path.least_bits(flow.link_bits)
    is_above = path.weakest is not None and bits < flow.link_bits
    at, link = _named(network, flow, path.weakest if path.weakest and is_above else flow.device)
    if flow.rate_bits > bits:
        after = " after the guard" if network.guard_ns else ""
        after = " in whole packets" if network.whole_packets else after
        return at, f"{link} carries only {format_rate(_rate_bps(network, bits) or 0)}{after}"

    margin = " after the margin" if network.margin_ns else ""
    allowed = f"its deadline allows {counted(flow.deadline_slots, 'slot')}{margin}"
    if flow.deadline_slots < path.hops:
        return flow.node, f"{allowed}, and its route has {counted(path.hops, 'hop')}"
    if flow.burst_bits > largest_burst(flow, path):
        burst = "its burst" if flow.stated_burst_bits == flow.burst_bits else "a packet"
        slots = counted(-(-flow.burst_bits // bits), "slot")
        others = f", besides {counted(path.hops - 1, 'other hop')}" if path.hops > 1 else ""
        return at, f"{allowed}, and {burst} takes {slots} on {link}{others}"
    return None
