"""Random planning problems, and a brute-force planner to compare with."""

from functools import cache
from itertools import combinations, product

from slotwheel.calculus.capacity import uplink_bits
from slotwheel.model import Flow, Network, Node, total_utility
from slotwheel.pinwheel import fits
from tests.support.proofs import verify_cells

# With slots of one second, a capacity in bit/s is the bits of one grant.
SLOT_NS = 10**9


def network_of(links, **settings):
    """`links` maps each node to its parent and the bits of its uplink. The root is `root`."""
    nodes = [Node("root", access_capacity_bps=1)] + [
        Node(node, parent, capacity_bps=bits, access_capacity_bps=1)
        for node, (parent, bits) in links.items()
    ]
    return Network(slot_ns=SLOT_NS, nodes=tuple(nodes), **settings)


def flow(name, node, deadline, *, rate=1, burst=0, link=1000, utility=1, device=None):
    return Flow(name, node, device or name, rate, max(rate, burst), deadline, link, utility)


def symmetric(degrees, deadline, *, bits=10_000, **settings):
    """The last degree is the number of devices on each access point."""
    links, level = {}, ["root"]
    for degree in degrees[:-1]:
        children = {f"{parent}-{n}": (parent, bits) for parent in level for n in range(degree)}
        links |= children
        level = list(children)
    flows = [flow(f"{node}.{n}", node, deadline) for node in level for n in range(degrees[-1])]
    return network_of(links, **settings), flows


def proven(network, flows, layout):
    """The layout's utility, once the verifier has passed it."""
    admitted = [each for each in flows if each.id in layout.reserved_bits]
    assert len(admitted) == len(layout.reserved_bits)
    proof = verify_cells(network, admitted, layout.cells.values(), exact=False)
    assert proof.ok, proof.violations[:3]
    assert all(layout.reserved_bits[each.id] >= each.rate_bits for each in admitted)
    return total_utility(admitted)


def rough_problem(random):
    """Any shape of forest, with every setting and every kind of SLA now and then."""
    half = random.choice([0, 0, 0.4, 1])
    limits = random.choice([[None], [None], [None, 1, 2, 5, 8, 16, 30]])
    scale = random.choice([1, 1, 97])
    nodes = []
    for number in range(random.randint(1, 10)):
        parent = f"n{random.randrange(number)}" if number and random.random() < 0.93 else None
        nodes.append(
            Node(
                f"n{number}",
                parent,
                capacity_bps=random.randint(4, 120) * scale,
                access_capacity_bps=1,
                duplex="half" if random.random() < half else None,
                max_table_slots=random.choice(limits),
            )
        )
    network = Network(slot_ns=SLOT_NS, nodes=tuple(nodes), alignment=random.random() < 0.8)
    longest, burstiness = random.choice([8, 16, 60]), random.choice([0, 0, 0.5, 1])
    classes = [
        {
            "deadline": random.randint(longest // 2, longest),
            "rate": random.randint(scale, 4 * scale),
            "burst": random.randint(1, 30 * scale) if random.random() < burstiness else 0,
            "utility": random.choice([0, 0.1, 1, 1, 3, 10]),
        }
        for _ in range(random.choice([1, 1, 2, 4, 30]))
    ]
    link, sharing = random.randint(6, 60) * scale, random.choice([0, 0, 0.5])
    flows = []
    for number in range(random.randint(1, 45)):
        node = random.choice(nodes).id
        device = f"{node}-box{random.randrange(2)}" if random.random() < sharing else None
        flows.append(flow(f"f{number}", node, link=link, device=device, **random.choice(classes)))
    return network, flows


def tiny_network(random, most_nodes, most_bits):
    links = {}
    for number in range(random.randint(1, most_nodes)):
        links[f"n{number}"] = random.choice(["root", *links]), random.randint(2, most_bits)
    return network_of(links)


def brute_force(network, flows):
    """The most utility over every set of flows and all gaps that IS schedules."""
    subsets = [s for size in range(len(flows) + 1) for s in combinations(flows, size)]
    subsets.sort(key=total_utility, reverse=True)
    return next(total_utility(subset) for subset in subsets if _can_carry(network, subset))


def _can_carry(network, flows):
    @cache
    def cell_works(node, spent):
        widest = []
        for device in {each.device for each in flows if each.node == node}:
            own = [each for each in flows if each.device == device]
            by_link = own[0].link_bits // sum(each.rate_bits for each in own)
            widest.append(min(by_link, min(each.deadline_slots for each in own) - spent))
        for child in network.children[node]:
            if below := [each for each in flows if child in network.routes[each.node]]:
                by_link = uplink_bits(network, child) // sum(each.rate_bits for each in below)
                gaps = range(1, min(by_link, below[0].deadline_slots) + 1)
                widest.append(max((k for k in gaps if cell_works(child, spent + k)), default=0))
        return min(widest, default=1) > 0 and fits(tuple(sorted(widest)), "is", 4096)

    return cell_works("root", 0)


def brute_force_equal(network, flows):
    """The same for equal flows, by trying every vector of gaps in every cell."""
    rate, link, deadline = flows[0].rate_bits, flows[0].link_bits, flows[0].deadline_slots

    @cache
    def best(node, left):
        children, most = network.children[node], 0
        devices = sum(each.node == node for each in flows)
        for gaps in product(range(left + 1), repeat=len(children)):
            served = [(child, gap) for child, gap in zip(children, gaps, strict=True) if gap]
            carried = sum(
                min(best(child, left - gap), uplink_bits(network, child) // (rate * gap))
                for child, gap in served
            )
            device_gap = min(left, link // rate)
            for count in range(min(devices, device_gap) + 1):
                vector = tuple(sorted([gap for _, gap in served] + [device_gap] * count))
                if carried + count > most and fits(vector, "is", 4096):
                    most = carried + count
        return most

    return best("root", deadline)
