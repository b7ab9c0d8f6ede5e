"""Seeded networks and batches of the shapes that real deployments have."""

from collections.abc import Callable, Sequence
from random import Random

from slotwheel.model import Network, Node, Sla
from slotwheel.planning.methods import load

SLOT_NS = 125_000
MBPS = 10**6
ACCESS_BPS = 250 * MBPS

Workload = tuple[Network, tuple[Sla, ...]]


def layered(
    degrees: Sequence[tuple[int, int]], random: Random, *, roots: int = 1, top_mbps: int = 4000
) -> Network:
    """Each level's degree is drawn from a range, and its links are a quarter of those above."""
    nodes = [Node(f"core{number}") for number in range(roots)]
    level = [node.id for node in nodes]
    for depth, (least, most) in enumerate(degrees):
        mbps = max(1000, top_mbps >> 2 * depth)
        access = ACCESS_BPS if depth == len(degrees) - 1 else None
        children = [
            Node(
                f"{parent}-{number}",
                parent,
                capacity_bps=random.randint(mbps // 2, mbps) * MBPS,
                access_capacity_bps=access,
            )
            for parent in level
            for number in range(random.randint(least, most))
        ]
        nodes += children
        level = [node.id for node in children]
    return Network(slot_ns=SLOT_NS, nodes=tuple(nodes))


def grown(size: int, random: Random, *, spine: int = 0) -> Network:
    """A chain of `spine` relays; every other node hangs from a random earlier one."""
    nodes = [Node("n0")]
    for number in range(1, size):
        parent = number - 1 if number <= spine else random.randrange(number)
        capacity = random.randint(1000, 4000) * MBPS
        nodes.append(
            Node(f"n{number}", f"n{parent}", capacity_bps=capacity, access_capacity_bps=ACCESS_BPS)
        )
    return Network(slot_ns=SLOT_NS, nodes=tuple(nodes))


def equal_slas(
    network: Network, count: int, random: Random, *, deadline_slots: int, rate_bps: int = 10 * MBPS
) -> tuple[Sla, ...]:
    deadline_ns = deadline_slots * SLOT_NS
    return _spread(
        network,
        count,
        random,
        lambda name, node: Sla(name, node, rate_bps=rate_bps, deadline_ns=deadline_ns),
    )


def different_slas(
    network: Network,
    count: int,
    random: Random,
    *,
    deadline_slots: tuple[int, int] = (16, 160),
    most_rate_bps: int = 25 * MBPS,
    bursts: bool = False,
) -> tuple[Sla, ...]:
    def draw(name: str, node: str) -> Sla:
        return Sla(
            name,
            node,
            rate_bps=random.randint(most_rate_bps // 25, most_rate_bps),
            deadline_ns=random.randint(*deadline_slots) * SLOT_NS,
            burst_bits=8 * random.randint(56, 1500) if bursts else None,
            utility=random.randint(10, 100) / 10,
        )

    return _spread(network, count, random, draw)


def _spread(
    network: Network, count: int, random: Random, make: Callable[[str, str], Sla]
) -> tuple[Sla, ...]:
    access = [node.id for node in network.nodes if node.access_capacity_bps]
    return tuple(make(f"sla{number}", random.choice(access)) for number in range(count))


def _equal(network: Network, count: int, deadline_slots: int, rate_bps: int) -> Workload:
    slas = equal_slas(network, count, Random(1), deadline_slots=deadline_slots, rate_bps=rate_bps)
    return network, slas


def paper_like(seed: int = 0) -> Network:
    return layered([(5, 5), (2, 6)], Random(seed))


def odd_shapes() -> dict[str, Workload]:
    """Networks unlike the paper's, each with equal SLAs and with SLAs that all differ."""
    shapes = {
        "hub of 150": (layered([(150, 150)], Random(0)), 1500, 400, 2 * MBPS),
        "14 hops": (grown(60, Random(0), spine=13), 600, 60, 5 * MBPS),
        "500 devices": (layered([(1, 1)], Random(0)), 500, 800, MBPS // 2),
        "8,000 slots": (paper_like(), 400, 8000, 10 * MBPS),
    }
    found = {}
    for name, (network, count, deadline, rate) in shapes.items():
        found[f"{name}, equal"] = _equal(network, count, deadline, rate)
        found[f"{name}, different"] = (
            network,
            different_slas(
                network,
                count,
                Random(1),
                deadline_slots=(deadline // 3, deadline),
                most_rate_bps=2 * rate,
            ),
        )
    return found


def city(shape: str, nodes: int, *, different: bool = False) -> Workload:
    """About `nodes` nodes with ten SLAs each, as a `forest`, one `layered` tree or one `grown`."""
    random = Random(0)
    if shape == "forest":
        network = layered([(5, 5), (2, 6)], random, roots=nodes // 26)
        deadline, rate = 30, 10 * MBPS
    elif shape == "layered":
        network = layered(
            [(nodes // 1000,) * 2, (9, 9), (10, 10), (10, 10)], random, top_mbps=64000
        )
        deadline, rate = 80, MBPS * 6000 // nodes
    else:
        network = grown(nodes, random)
        deadline, rate = 400, MBPS * 400 // nodes
    if not different:
        return _equal(network, 10 * nodes, deadline, rate)
    deadlines = deadline // 2, 4 * deadline
    slas = different_slas(
        network, 10 * nodes, random, deadline_slots=deadlines, most_rate_bps=2 * rate
    )
    return network, slas


def lay_out(network, flows, method="auto", **how):
    """One method's search, without the explanations, the bound or the proof."""
    return load(method)(network, flows, **how)
