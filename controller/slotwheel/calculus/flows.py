"""SLAs in whole slots and bits, rounded toward safety: rates up, capacities and deadlines down."""

from collections.abc import Iterable

from slotwheel.calculus.capacity import bits_per_grant
from slotwheel.model import Flow, Network, Sla
from slotwheel.model.network import NS_PER_SECOND
from slotwheel.model.sla import check_batch, device_bps, device_downlink_bps


def to_flows(network: Network, slas: Iterable[Sla]) -> tuple[Flow, ...]:
    """Check a batch against a network and convert it, or raise `InputError` with every problem."""
    batch = tuple(slas)
    check_batch(network, batch)
    return tuple(_to_flow(network, sla) for sla in batch)


def burst_bits(network: Network, rate_bits: int, stated_bits: int) -> int:
    """A source that sends whole packets is up to one packet ahead of its rate."""
    return max(stated_bits, network.packet_size_bits + rate_bits)


def _to_flow(network: Network, sla: Sla) -> Flow:
    rate_bits, down_bits = (
        -(-bps * network.slot_ns // NS_PER_SECOND)
        for bps in (sla.rate_bps, sla.downlink_rate_bps or 0)
    )
    return Flow(
        id=sla.id,
        node=sla.node,
        device=sla.device or sla.id,
        rate_bits=rate_bits,
        burst_bits=rate_bits and burst_bits(network, rate_bits, sla.burst_bits or 0),
        deadline_slots=max(0, (sla.deadline_ns - network.margin_ns) // network.slot_ns),
        link_bits=bits_per_grant(network, device_bps(network, sla)),
        utility=sla.utility,
        duration_slots=None if sla.duration_ns is None else -(-sla.duration_ns // network.slot_ns),
        stated_burst_bits=sla.burst_bits or 0,
        downlink_rate_bits=down_bits,
        downlink_burst_bits=down_bits
        and burst_bits(network, down_bits, sla.downlink_burst_bits or 0),
        downlink_bits=bits_per_grant(network, device_downlink_bps(network, sla), down=True),
        error_rate=sla.error_rate,
        preemptible=sla.preemptible,
    )
