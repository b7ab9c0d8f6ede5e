"""SLAs in whole slots and bits, rounded toward safety: rates up, capacities and deadlines down."""

from collections.abc import Iterable
from dataclasses import replace

from slotwheel.calculus.capacity import bits_per_grant, node_capacity
from slotwheel.model import Flow, Network, Sla
from slotwheel.model.network import NS_PER_SECOND
from slotwheel.model.sla import check_batch, device_bps, device_downlink_bps, management_slas


def to_flows(network: Network, slas: Iterable[Sla]) -> tuple[Flow, ...]:
    """Check a batch against a network and convert it, or raise `InputError` with every problem."""
    batch = tuple(slas)
    check_batch(network, batch)
    return tuple(_to_flow(network, sla) for sla in batch)


def management_flows(network: Network) -> tuple[Flow, ...]:
    return tuple(_to_flow(network, sla) for sla in management_slas(network))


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


def _to_flow(network: Network, sla: Sla) -> Flow:
    rate_bits, down_bits = (
        -(-bps * network.slot_ns // NS_PER_SECOND)
        for bps in (sla.rate_bps, sla.downlink_rate_bps or 0)
    )
    device = sla.device or sla.id
    if device in network.by_id:
        link_bits, downlink_bits, *_ = node_capacity(network, device)
        losses = network.route_losses[device]
    else:
        link_bits = bits_per_grant(network, device_bps(network, sla))
        downlink_bits = bits_per_grant(network, device_downlink_bps(network, sla), down=True)
        losses = losses_from(network, sla.node)
    return Flow(
        id=sla.id,
        node=sla.node,
        device=device,
        rate_bits=rate_bits,
        burst_bits=rate_bits and burst_bits(network, rate_bits, sla.burst_bits or 0),
        deadline_slots=max(0, (sla.deadline_ns - network.margin_ns) // network.slot_ns),
        link_bits=link_bits,
        utility=sla.utility,
        duration_slots=None if sla.duration_ns is None else -(-sla.duration_ns // network.slot_ns),
        stated_burst_bits=sla.burst_bits or 0,
        downlink_rate_bits=down_bits,
        downlink_burst_bits=down_bits
        and burst_bits(network, down_bits, sla.downlink_burst_bits or 0),
        downlink_bits=downlink_bits,
        stated_downlink_burst_bits=sla.downlink_burst_bits or 0,
        error_rate=sla.error_rate,
        preemptible=sla.preemptible,
        losses=losses if any(losses) else (),
    )
