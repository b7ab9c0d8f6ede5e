"""Whatever is asked of a small network, in whatever order, its history verifies."""

from dataclasses import replace

from hypothesis import assume
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

import slotwheel
from slotwheel import Backup, InputError, LinkState, Management, Network, Node, Sla
from slotwheel.admission import check_management
from slotwheel.service.core.virtual import VirtualNetwork
from slotwheel_api.v1.agent_pb2 import LinkReport
from tests.support.histories import KBPS, SLOT_NS, network_of
from tests.support.properties import examples


def one_of(*values):
    """It shrinks toward the first."""
    return st.sampled_from(values)


CAPACITIES = one_of(*(bits * KBPS for bits in (1000, 200, 333, 600, 2500)))
# A place in a list whose length is not yet known.
PLACES = st.integers(0, 11)
TERMS = st.fixed_dictionaries(
    {
        "place": PLACES,
        "rates": one_of((10, 0), (0, 23), (2, 8), (40, 1), (5, 40), (70, 70)),
        "burst": one_of(None, 120),
        "deadline": one_of(60, 25, 16, 12, 8, 5),
        "utility": one_of(1, 2, 9),
        "preemptible": st.booleans(),
        "duration_ns": one_of(None, None, 700 * SLOT_NS),
    }
)


@st.composite
def networks(draw):
    names = [f"n{number}" for number in range(draw(st.integers(2, 5)))]
    nodes = [Node("n0", access_capacity_bps=draw(CAPACITIES))]
    for name in names[1:]:
        parent = draw(st.sampled_from([node.id for node in nodes]))
        backup = draw(one_of(None, *(other for other in names if other not in (name, parent))))
        node = Node(
            name,
            parent,
            capacity_bps=draw(CAPACITIES),
            downlink_capacity_bps=draw(st.none() | CAPACITIES),
            access_capacity_bps=draw(CAPACITIES),
            duplex=draw(one_of(None, None, "half")),
            loss=draw(one_of(None, None, None, 0.01)),
            backups=(Backup(backup, capacity_bps=draw(CAPACITIES)),) if backup else (),
        )
        nodes.append(node)
    packet, is_whole = draw(one_of((0, False), (24, False), (24, True)))
    network = Network(
        slot_ns=SLOT_NS,
        nodes=tuple(nodes),
        alignment=draw(one_of(True, False)),
        turnaround_ns=draw(one_of(0, 50_000)),
        uplink_share=draw(one_of(None, None, 0.3)),
        packet_size_bits=packet,
        whole_packets=is_whole,
        management=draw(one_of(None, None, Management(rate_bps=KBPS, deadline_ns=100 * SLOT_NS))),
    )
    try:
        check_management(network)
    except InputError:
        assume(False)
    return network


def pick(items, place):
    return items[place % len(items)]


class Admission(RuleBasedStateMachine):
    virtual = None

    @initialize(network=networks(), batch=st.lists(TERMS, min_size=1, max_size=6))
    def start(self, network, batch):
        self.network, self.virtual = network, VirtualNetwork(network)
        self.admitted, self.asked = [], 0
        self.submit(batch)

    def sla(self, name, place, rates, burst, deadline, **terms):
        up, down = (rate * KBPS for rate in rates)
        return Sla(
            name,
            pick(self.network.nodes[::-1], place).id,
            rate_bps=up,
            downlink_rate_bps=down or None,
            burst_bits=burst if up else None,
            deadline_ns=deadline * SLOT_NS,
            **terms,
        )

    @rule(batch=st.lists(TERMS, min_size=1, max_size=6))
    def submit(self, batch):
        slas = [self.sla(f"s{n}", **terms) for n, terms in enumerate(batch, self.asked)]
        self.asked += len(slas)
        self.admitted += [each.id for each in self.virtual.submit(slas).admitted]

    @precondition(lambda self: self.admitted)
    @rule(place=PLACES, terms=TERMS)
    def replace(self, place, terms):
        self.virtual.submit([self.sla(pick(self.admitted, place), **terms)], replace=True)

    @precondition(lambda self: self.admitted)
    @rule(place=PLACES)
    def release(self, place):
        self.virtual.release([pick(self.admitted, place)])

    @rule(guard_ns=one_of(0, 100_000, 300_000))
    def reload(self, guard_ns):
        self.network = replace(self.network, guard_ns=guard_ns)
        self.virtual.reload(self.network)

    @rule(
        place=PLACES,
        state=one_of(
            None, LinkState(is_down=True), LinkState(capacity_bps=90 * KBPS), LinkState(loss=0.02)
        ),
    )
    def set_link(self, place, state):
        self.virtual.set_links({pick(self.network.nodes[1:], place).id: state})

    @rule(place=PLACES, report=one_of({}, {"is_silent": True}, {"capacity_bps": 90 * KBPS}))
    def report_link(self, place, report):
        node = pick(self.network.nodes[1:], place)
        self.virtual.report_links(node.id, {node.parent: LinkReport(**report)})

    @rule(slots=one_of(3, 500, 30_000))
    def wait(self, slots):
        self.virtual.run_until(self.virtual.slot + slots)

    def teardown(self):
        if self.virtual:
            self.virtual.run_until(None)
            assert not slotwheel.verify(self.virtual.timeline()).violations

    @invariant()
    def the_history_verifies(self):
        assert not slotwheel.verify(self.virtual.timeline()).violations


TestAdmission = Admission.TestCase
TestAdmission.settings = examples(8, stateful_step_count=8)


def test_a_weaker_network_in_the_slot_in_which_a_table_began():
    management = Management(rate_bps=KBPS, deadline_ns=100 * SLOT_NS)
    network = network_of({"ap": ("core", 1000)}, management=management)
    virtual = VirtualNetwork(network)
    terms = {"rate_bps": 470 * KBPS, "deadline_ns": 60 * SLOT_NS}
    virtual.submit([Sla("a", "ap", **terms), Sla("b", "core", **terms)])
    virtual.reload(replace(network, guard_ns=100_000))
    assert not slotwheel.verify(virtual.timeline()).violations
