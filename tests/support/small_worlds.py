"""Small random networks with slots of one second, so that a bit a second is a bit a slot."""

from itertools import pairwise

from slotwheel.calculus.capacity import uplink_bits
from slotwheel.model import Cell, Network, Node, Sla

SECOND = 10**9


def random_network(rng, *, nodes, bits, **settings):
    made = [Node("n0", access_capacity_bps=rng.randint(*bits))]
    for number in range(1, nodes):
        made.append(
            Node(
                f"n{number}",
                rng.choice(made[-3:]).id,
                capacity_bps=rng.randint(*bits),
                access_capacity_bps=rng.randint(*bits),
                duplex=rng.choice([None, None, None, "full"]),
            )
        )
    return Network(slot_ns=SECOND, nodes=tuple(made), **settings)


def random_slas(rng, network, *, count, rate, deadline, burst=0):
    slas = []
    for number in range(count):
        node = rng.choice([*network.nodes, *network.nodes[1:]]).id
        slas.append(
            Sla(
                f"s{number}",
                node,
                rate_bps=rng.randint(1, rate),
                deadline_ns=rng.randint(*deadline) * SECOND,
                burst_bits=rng.choice([0, rng.randint(0, burst)]),
                utility=rng.choice([1, 1, 2, 3, 0.5]),
                device=rng.choice([None, None, f"shared-{node}"]),
            )
        )
    return slas


def links_of(network, flow):
    """(sender, parent, bits a grant) from the device up."""
    return [
        (sender, parent, flow.link_bits if sender == flow.device else uplink_bits(network, sender))
        for sender, parent in pairwise((flow.device, *network.routes[flow.node]))
    ]


def lone_cells(network, flow, slots, slices):
    """Cells that serve only `flow`. `slots` has a pattern of booleans for each link."""
    return [
        Cell(parent, tuple(sender if on else None for on in pattern), {sender: {flow.id: bits}})
        for (sender, parent, _), pattern, bits in zip(
            links_of(network, flow), slots, slices, strict=True
        )
    ]
