"""The proofs, for tests that think in whole slots and bits. They themselves take only SLAs."""

from importlib import import_module

from slotwheel.calculus.capacity import bits_per_grant
from slotwheel.model import Sla

_verify = import_module("slotwheel.verify")
SECOND = 10**9


def sla_of(network, flow):
    """An SLA that converts to exactly this flow."""

    def bps(bits):
        return bits * SECOND // network.slot_ns

    def link_bps(bits, down):
        return -(-bits * 10**15 // bits_per_grant(network, 10**15, down=down))

    node = network.by_id.get(flow.node)
    is_usual = node and bits_per_grant(network, node.access_capacity_bps or 0) == flow.link_bits
    return Sla(
        flow.id,
        flow.node,
        rate_bps=bps(flow.rate_bits),
        burst_bits=flow.burst_bits or None,
        downlink_rate_bps=bps(flow.downlink_rate_bits) or None,
        downlink_burst_bits=flow.downlink_burst_bits or None,
        deadline_ns=flow.deadline_slots * network.slot_ns + network.margin_ns,
        utility=flow.utility,
        error_rate=flow.error_rate,
        preemptible=flow.preemptible,
        duration_ns=flow.duration_slots and flow.duration_slots * network.slot_ns,
        device=None if flow.device == flow.id else flow.device,
        capacity_bps=None if is_usual else link_bps(flow.link_bits, False),
    )


def slas_of(network, flows):
    return [sla_of(network, flow) for flow in flows]


def verify_cells(network, flows, cells, **how):
    return _verify.verify_cells(network, slas_of(network, flows), cells, **how)


def verify_plan(network, flows, plan):
    return _verify.verify_plan(network, slas_of(network, flows), plan)


def verify_timeline(network, flows, timeline):
    return _verify.verify_timeline(network, slas_of(network, flows), timeline)


def prove(network, live, change, **how):
    promises = {**live.promises, **(change.steps[0].promises if change.steps else {})}
    flows = [promise.flow for promise in (promises | dict(change.admitted)).values()]
    _verify.prove(network, live, change, slas_of(network, flows), **how)
