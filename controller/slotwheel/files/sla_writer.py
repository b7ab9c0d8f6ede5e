"""Write SLAs as a batch that reads back as the same SLAs."""

from slotwheel.model import Sla
from slotwheel.model.sla import DEFAULT_ERROR_RATE
from slotwheel.model.units import format_rate, format_size, format_time


def sla_fields(sla: Sla) -> dict[str, object]:
    """As in a batch file, without the fields that are at their defaults."""
    amounts = (
        ("rate", sla.rate_bps or None, format_rate),
        ("burst", sla.burst_bits, format_size),
        ("downlink_rate", sla.downlink_rate_bps, format_rate),
        ("downlink_burst", sla.downlink_burst_bits, format_size),
        ("deadline", sla.deadline_ns, format_time),
        ("duration", sla.duration_ns, format_time),
        ("capacity", sla.capacity_bps, format_rate),
    )
    others: tuple[tuple[str, object, object], ...] = (
        ("utility", sla.utility, 1),
        ("device", sla.device, None),
        ("error_rate", sla.error_rate, DEFAULT_ERROR_RATE),
        ("preemptible", sla.preemptible, False),
        ("addresses", list(sla.addresses), []),
    )
    return {
        "id": sla.id,
        "node": sla.node,
        **{key: written(amount) for key, amount, written in amounts if amount is not None},
        **{key: value for key, value, default in others if value != default},
    }
