"""A root's config lists every downlink, and an order carries only those that changed."""

from dataclasses import replace

from slotwheel import Management
from slotwheel.service.core.agents.configs import node_config
from slotwheel.service.core.virtual import VirtualNetwork
from slotwheel_agent.patches import completed
from slotwheel_api.v1.agent_pb2 import Order
from tests.support.outages import MBPS, MS, NETWORK, sla, wait


def listed(config):
    return sorted((s.sla, s.node, s.from_slot, s.until_slot) for s in config.downlink_sources)


def test_patches_keep_the_roots_downlinks_whole():
    management = Management(rate_bps=10**5, deadline_ns=100 * MS)
    virtual = VirtualNetwork(replace(NETWORK, management=management))
    batch = [sla(f"s{n}", f"ap-{n % 3 + 1}", 1, downlink_rate_bps=MBPS) for n in range(9)]
    base, running, sent = None, None, []
    for act in (
        lambda: virtual.submit(batch[:8]),
        lambda: virtual.submit(batch[8:]),
        lambda: virtual.submit([replace(batch[0], node="ap-2")], replace=True),
        lambda: virtual.release(["s3", "s6"]),
        lambda: wait(virtual, 10),
        lambda: virtual.reload(NETWORK),
        lambda: wait(virtual, 10),
    ):
        act()
        config = node_config(virtual.context.ledger, "core")
        order, whole = Order(), Order()
        config.fill(order.config, base)
        config.fill(whole.config)
        running = completed(order, running).config if base else order.config
        assert listed(running) == listed(whole.config)
        base = config
        sent.append(len(order.config.downlink_sources))
    assert sent[:2] == [8 + 5, 4], "then only ap-3 has changed"
    assert {name for name, *_ in listed(running)} == {each.id for each in batch} - {"s3", "s6"}
