"""Trees with equal SLAs, in slots of one second so that a bit a second is a bit a slot."""

from slotwheel import plan, verify
from slotwheel.model import Network, Node, Sla
from tests.support.small_worlds import SECOND


def symmetric(degrees, capacities, *, deadline, rate=1, **settings):
    """`degrees` and `capacities` run from the root's senders down to the devices."""
    nodes, level = [Node("r", access_capacity_bps=capacities[-1])], ["r"]
    for degree, capacity in zip(degrees[:-1], capacities[:-1], strict=True):
        level = [f"{parent}-{number}" for parent in level for number in range(degree)]
        nodes += [
            Node(
                id, id.rpartition("-")[0], capacity_bps=capacity, access_capacity_bps=capacities[-1]
            )
            for id in level
        ]
    network = Network(slot_ns=SECOND, nodes=tuple(nodes), **settings)
    return network, equal_slas(dict.fromkeys(level, degrees[-1]), rate, deadline)


def paper_example():
    return symmetric((5, 5), (18, 100), deadline=10)


def equal_slas(counts, rate, deadline):
    return [
        Sla(f"{node}.{number}", node, rate_bps=rate, deadline_ns=deadline * SECOND)
        for node, count in counts.items()
        for number in range(count)
    ]


def proven(network, slas, method, **options):
    result = plan(network, slas, method=method, **options)
    proof = verify(network, slas, result)
    assert proof.ok, proof.violations
    return result
