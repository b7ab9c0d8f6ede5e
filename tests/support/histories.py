"""Seeded random networks, and histories of SLAs that come, change and go on them."""

import random
from dataclasses import dataclass, replace
from typing import NamedTuple

from slotwheel.admission import Request, admit
from slotwheel.calculus import to_flows
from slotwheel.calculus.entries import timed
from slotwheel.model import UNLIMITED, FlowSpan, Network, Node, Sla, Timeline
from slotwheel.model.live import Live
from slotwheel.service.core.virtual import VirtualNetwork
from tests.support.proofs import prove, slas_of, verify_timeline

# At this slot length a bit a slot is a kbit/s, which keeps the numbers in tests readable.
SLOT_NS = 10**6
KBPS = 1000


class Submit(NamedTuple):
    slot: int
    flows: tuple
    replace: bool = False


class Release(NamedTuple):
    slot: int
    ids: tuple


@dataclass
class Played:
    """`flows` holds the terms of each of the timeline's spans, in the same order."""

    timeline: Timeline
    flows: tuple
    outcomes: list
    live: Live


def play(network, events):
    """Have the real controller take each event in virtual time, and then all that follows."""
    virtual, outcomes, known = VirtualNetwork(network), [], set()
    for event in events:
        virtual.run_until(event.slot)
        if isinstance(event, Submit):
            outcomes.append(virtual.submit(slas_of(network, event.flows), replace=event.replace))
            known |= {admission.id for admission in outcomes[-1].admitted}
        elif ids := known.intersection(event.ids):
            virtual.release(sorted(ids))
    virtual.run_until(None)
    ledger, flows = virtual.context.ledger, tuple(flow for _, _, flow in virtual.spans())
    timeline = virtual.timeline()
    bare = tuple(replace(span, sla=None) for span in timeline.flows)
    return Played(
        replace(timeline, flows=bare, networks=()),
        flows,
        outcomes,
        Live(ledger.cells, ledger.promises),
    )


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


def random_flow(rng, network, name, deadlines, node=None):
    node = node or rng.choice(network.nodes).id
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
    events, known, slot, most = [], [], 0, rng.choice([8, 8, 20])
    for _ in range(rng.randint(4, 10)):
        kind = rng.random() if known else 0
        some = rng.sample(known, min(len(known), rng.randint(1, 5)))
        if kind < 0.6:
            names = [f"s{len(known) + number}" for number in range(rng.randint(1, most))]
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
            random_flow(rng, network, flow.id, deadlines, flow.node),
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

    def plan(self, flows=(), *, held=None, timer=UNLIMITED, **request):
        live = replace(self.live, held=held or {})
        return admit(self.network, live, Request(flows=flows, **request), timer)

    def carry_out(self, change, happens=lambda switch: True, *, reloaded=False):
        """A step in which any switch fails is the last."""
        prove(self.network, self.live, change, reloaded=reloaded)
        self.end(name for name in change.dropped if self.spans[name].until_slot is None)
        cells = {p: cell for p, cell in self.live.cells.items() if p in self.network.by_id}
        promises = {n: p for n, p in self.live.promises.items() if n not in change.dropped}
        missed = set()
        for step in change.steps:
            done = [] if missed else [switch for switch in step.switches if happens(switch)]
            if not missed:
                promises |= step.promises
                self.now += step.wait_slots
            named = [timed(switch, self.now) for switch in done]
            self.entries += [entry for each in named for entry in each.entries]
            self.now = max((each.end_slot for each in named), default=self.now)
            cells |= {switch.new.parent: switch.new for switch in done}
            missed |= {switch.new.parent for switch in step.switches if switch not in done}
            if missed and step is not change.steps[-1]:
                missed |= self.network.by_id.keys()
        for name, promise in change.admitted.items():
            if missed.isdisjoint(promise.route):
                promises[name] = promise
                self.spans.setdefault(name, FlowSpan(name, self.now))
                self.flows.setdefault(name, promise.flow)
        self.live = Live({p: cell for p, cell in cells.items() if any(cell.table)}, promises)
        return change

    def admit(self, flows, **options):
        return self.carry_out(self.plan(flows, **options))

    def release(self, names, **options):
        self.end(names)
        self.now += max((self.flows[name].deadline_slots for name in names), default=0)
        return self.carry_out(
            self.plan(ended=names, cells_to_free=list(self.live.cells), **options)
        )

    def end(self, names):
        for name in names:
            self.spans[name] = replace(self.spans[name], until_slot=self.now)

    def violations(self, names=None):
        spans = tuple(span for span in self.spans.values() if names is None or span.id in names)
        timeline = Timeline(slot_ns=self.network.slot_ns, cells=tuple(self.entries), flows=spans)
        return verify_timeline(self.network, list(self.flows.values()), timeline).violations


def migrations(rng, count):
    """Live networks, each with a batch and the change of several steps that admits it."""
    while count:
        air = Air(random_network(rng))
        deadlines = rng.choice([(8, 12, 16), (10, 20, 60)])
        for turn in range(6):
            flows = [random_flow(rng, air.network, f"s{turn}.{n}", deadlines) for n in range(5)]
            change = air.plan(flows)
            if count and len(change.steps) > 2:
                count -= 1
                yield air, flows, change
            air.carry_out(change)
