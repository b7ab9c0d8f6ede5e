"""Seeded random networks, and histories of SLAs that come, change and go on them."""

import random
from dataclasses import replace

from slotwheel.model import FlowSpan, Network, Node, Sla, Timeline, to_flows
from slotwheel.switching import Live, Release, Submit, admit, outcome, prove, retire
from slotwheel.verify import verify_timeline

# At this slot length a bit a slot is a kbit/s, which keeps the numbers in tests readable.
SLOT_NS = 10**6
KBPS = 1000


def network_of(links, access=10_000, **settings):
    """`links` maps each node to its parent and its bits a grant. Parents not listed are roots."""
    roots = {parent for parent, _ in links.values()} - links.keys()
    nodes = [Node(root, access_capacity_bps=access * KBPS) for root in sorted(roots)] + [
        Node(node, parent, capacity_bps=bits * KBPS, access_capacity_bps=access * KBPS)
        for node, (parent, bits) in links.items()
    ]
    return Network(slot_ns=SLOT_NS, nodes=tuple(nodes), **settings)


def flow_of(network, name, node, rate, deadline, **terms):
    sla = Sla(name, node, rate_bps=rate * KBPS, deadline_ns=deadline * SLOT_NS, **terms)
    return to_flows(network, [sla])[0]


def random_network(rng):
    half = rng.choice([0, 0, 0, 0.4, 1])
    nodes = []
    for number in range(rng.randint(2, 9)):
        is_root = not number or rng.random() < 0.05
        nodes.append(
            Node(
                f"n{number}",
                None if is_root else rng.choice(nodes[: rng.choice([1, 3, 9])]).id,
                capacity_bps=None if is_root else rng.randint(150, 1500) * KBPS,
                access_capacity_bps=rng.randint(100, 600) * KBPS,
                duplex="half" if rng.random() < half else None,
                max_table_slots=rng.choice([None, None, None, None, 8, 24]),
            )
        )
    return Network(slot_ns=SLOT_NS, nodes=tuple(nodes), alignment=rng.random() < 0.85)


def random_flow(rng, network, name, deadlines):
    node = rng.choice(network.nodes).id
    rate = rng.choice([1, 7, 10, 10, 23, 40])
    return flow_of(
        network,
        name,
        node,
        rate,
        rng.choice(deadlines),
        burst_bits=rng.choice([None, None, 3 * rate + 1, 120]),
        utility=rng.choice([1, 1, 2, 5]),
        duration_ns=rng.choice([None, None, rng.randint(1, 3000) * SLOT_NS]),
        device=rng.choice([None, None, f"shared-at-{node}"]),
    )


def random_history(seed):
    rng = random.Random(seed)
    network = random_network(rng)
    deadlines = rng.choice([(5, 6, 8), (8, 12, 16), (6, 12, 25, 60), (20, 30, 40), (12, 400)])
    events, known, slot = [], [], 0
    for _ in range(rng.randint(4, 10)):
        kind = rng.random() if known else 0
        some = rng.sample(known, min(len(known), rng.randint(1, 5)))
        if kind < 0.6:
            names = [f"s{len(known) + number}" for number in range(rng.randint(1, 8))]
            flows = tuple(random_flow(rng, network, name, deadlines) for name in names)
            known += flows
            events.append(Submit(slot, flows))
        elif kind < 0.8:
            events.append(Release(slot, tuple(flow.id for flow in some)))
        else:
            flows = tuple(_other_terms(rng, network, flow, deadlines) for flow in some)
            events.append(Submit(slot, flows, replace=True))
        slot += rng.choice([0, 3, rng.randint(1, 900)])
    return network, events


def _other_terms(rng, network, flow, deadlines):
    rate = rng.choice([5, 10, 30])
    return rng.choice(
        [
            replace(flow, duration_slots=rng.randint(1, 2000)),
            replace(flow, deadline_slots=rng.choice(deadlines)),
            replace(flow, rate_bits=rate, burst_bits=max(rate, flow.burst_bits)),
            random_flow(rng, network, flow.id, deadlines),
        ]
    )


class Air:
    """Puts changes on the air one after another, and keeps the timeline for the verifier."""

    def __init__(self, network):
        self.network = network
        self.live = Live()
        self.now = 0
        self.entries = []
        self.spans = {}
        self.flows = {}

    def carry_out(self, change, happens=lambda switch: True):
        """A step in which any switch fails is the last."""
        prove(self.network, self.live, change, reloaded=True)
        self.end(change.degraded)
        switched = []
        for step in change.steps:
            done = [switch for switch in step if happens(switch)]
            entries = [entry for switch in done for entry in switch.entries(self.now + 1)]
            self.entries += entries
            self.now = max((entry.from_slot for entry in entries), default=self.now)
            switched += [switch.parent for switch in done]
            if len(done) < len(step):
                break
        self.live = outcome(self.live, change, switched)
        for name in self.live.promises.keys() - self.spans.keys():
            self.spans[name] = FlowSpan(name, self.now)
            self.flows[name] = self.live.promises[name].flow
        return change

    def admit(self, flows, **options):
        return self.carry_out(admit(self.network, self.live, flows, **options))

    def release(self, names):
        self.end(names)
        self.now += max((self.flows[name].deadline_slots for name in names), default=0)
        return self.carry_out(retire(self.network, self.live, names))

    def end(self, names):
        for name in names:
            self.spans[name] = replace(self.spans[name], until_slot=self.now)

    def violations(self, names=None):
        spans = tuple(span for span in self.spans.values() if names is None or span.id in names)
        timeline = Timeline(slot_ns=self.network.slot_ns, cells=tuple(self.entries), flows=spans)
        return verify_timeline(self.network, list(self.flows.values()), timeline).violations
