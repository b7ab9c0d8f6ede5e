"""SLAs in whole slots and bits, rounded toward safety: rates up, capacities and deadlines down."""

from collections.abc import Iterable
from dataclasses import replace

from slotwheel.calculus.capacity import bits_per_grant, node_capacity
from slotwheel.model import Flow, Network, Sla
from slotwheel.model.network import NS_PER_SECOND
from slotwheel.model.sla import check_batch, device_bps, device_downlink_bps, management_slas

# The bits a grant of an SLA's own link, up and down, and the losses of its whole route.
_FirstLink = tuple[int, int, tuple[float, ...]]


def to_flows(network: Network, slas: Iterable[Sla]) -> tuple[Flow, ...]:
    """Check a batch against a network and convert it, or raise `InputError` with every problem."""
    batch = tuple(slas)
    check_batch(network, batch)
    return _converted(network, batch)


def management_flows(network: Network) -> tuple[Flow, ...]:
    return _converted(network, management_slas(network))


def burst_bits(network: Network, rate_bits: int, stated_bits: int) -> int:
    """A source that sends whole packets is up to one packet ahead of its rate."""
    return max(stated_bits, network.packet_size_bits + rate_bits)


def one_way(flow: Flow, *, down: bool) -> Flow:
    """One direction alone, in the uplink's fields and with no loss."""
    if not (flow.downlink_rate_bits or flow.losses):
        return flow
    if down:
        burst = flow.downlink_burst_bits
        flow = replace(flow, rate_bits=flow.downlink_rate_bits, link_bits=flow.downlink_bits)
        flow = replace(flow, burst_bits=burst, stated_burst_bits=flow.stated_downlink_burst_bits)
    return replace(flow, downlink_rate_bits=0, downlink_burst_bits=0, losses=())


def directions(flow: Flow) -> list[bool]:
    """For each direction that it uses, whether that is down."""
    return [
        down for down, rate in ((False, flow.rate_bits), (True, flow.downlink_rate_bits)) if rate
    ]


def losses_from(network: Network, node: str) -> tuple[float, ...]:
    """`Flow.losses` for a device at this node."""
    losses = (network.access_loss(node), *network.route_losses[node])
    return losses if any(losses) else ()


def _converted(network: Network, slas: Iterable[Sla]) -> tuple[Flow, ...]:
    links: dict[tuple[str, object], _FirstLink] = {}
    flows = []
    for sla in slas:
        key = sla.node, sla.device if sla.device in network.by_id else sla.capacity_bps
        if (link := links.get(key)) is None:
            link = links[key] = _first_link(network, sla)
        flows.append(_to_flow(network, sla, link))
    return tuple(flows)


def _first_link(network: Network, sla: Sla) -> _FirstLink:
    if sla.device is not None and sla.device in network.by_id:
        up_bits, down_bits, *_ = node_capacity(network, sla.device)
        losses = network.route_losses[sla.device]
        return up_bits, down_bits, losses if any(losses) else ()
    up_bits = bits_per_grant(network, device_bps(network, sla))
    down_bits = bits_per_grant(network, device_downlink_bps(network, sla), down=True)
    return up_bits, down_bits, losses_from(network, sla.node)


def _to_flow(network: Network, sla: Sla, link: _FirstLink) -> Flow:
    slot_ns, up_burst, down_burst = (
        network.slot_ns,
        sla.burst_bits or 0,
        sla.downlink_burst_bits or 0,
    )
    up_bits = -(-sla.rate_bps * slot_ns // NS_PER_SECOND)
    down_bits = -(-(sla.downlink_rate_bps or 0) * slot_ns // NS_PER_SECOND)
    return Flow(
        id=sla.id,
        node=sla.node,
        device=sla.device or sla.id,
        rate_bits=up_bits,
        burst_bits=up_bits and burst_bits(network, up_bits, up_burst),
        deadline_slots=max(0, (sla.deadline_ns - network.margin_ns) // slot_ns),
        link_bits=link[0],
        utility=sla.utility,
        duration_slots=None if sla.duration_ns is None else -(-sla.duration_ns // slot_ns),
        stated_burst_bits=up_burst,
        downlink_rate_bits=down_bits,
        downlink_burst_bits=down_bits and burst_bits(network, down_bits, down_burst),
        downlink_bits=link[1],
        stated_downlink_burst_bits=down_burst,
        error_rate=sla.error_rate,
        preemptible=sla.preemptible,
        losses=link[2],
    )
