"""The paper's methods on inputs that the paper leaves out."""

import random
from dataclasses import replace

import pytest

from slotwheel.model import Network, Node, Sla, limits
from tests.support.levels import proven, symmetric
from tests.support.small_worlds import SECOND, random_network, random_slas

pytestmark = pytest.mark.parametrize("method", ["urr", "milp", "dsum-milp"])


def messy_case(seed):
    rng = random.Random(seed)
    network = random_network(
        rng,
        nodes=rng.randint(1, 6),
        bits=(5, 60),
        duplex=rng.choice(["full", "full", "half"]),
        max_table_slots=rng.choice([1, 3, 6, 12, 4096, 4096]),
    )
    nodes = [replace(n, parent=None) if rng.random() < 0.15 else n for n in network.nodes]
    network = replace(network, nodes=tuple(nodes))
    slas = random_slas(rng, network, count=rng.randint(0, 12), rate=8, deadline=(1, 20), burst=40)
    return network, slas


def test_forests_mixed_slas_bursts_shared_devices_short_tables_and_half_duplex(method):
    results = [proven(*messy_case(seed), method) for seed in range(40)]
    assert sum(len(result.admitted) for result in results) > 100
    assert sum(len(result.rejected) for result in results) > 20


def test_the_dearer_sla_wins(method):
    network, (cheap, dear) = symmetric((2,), (10,), deadline=1)
    result = proven(network, [replace(cheap, utility=0.1), replace(dear, utility=0.3)], method)
    assert [entry.id for entry in result.admitted] == [dear.id]


def test_a_burst_gets_more_than_its_rate_reserved(method):
    network, [sla] = symmetric((1, 1), (100, 100), deadline=3)
    assert proven(network, [replace(sla, burst_bits=200)], method).admitted
    assert not proven(network, [replace(sla, burst_bits=201)], method).admitted


def test_an_sla_of_no_utility_takes_spare_room(method):
    network, (paying, free) = symmetric((2,), (10,), deadline=2)
    assert not proven(network, [paying, replace(free, utility=0)], method).rejected


def test_500_devices_and_a_deadline_of_8000_slots(method):
    network, slas = symmetric((1, 500), (10**7, 10**7), deadline=8, rate=1000)
    assert proven(replace(network, slot_ns=SECOND // 1000), slas, method).utility == 500


def test_the_largest_quantities(method):
    most = limits.MAX_RATE_BPS
    leaves = [Node(name, "r", capacity_bps=most, access_capacity_bps=most) for name in "ab"]
    network = Network(
        slot_ns=10 * SECOND, nodes=(Node("r"), *leaves), max_table_slots=limits.MAX_TABLE_SLOTS
    )
    slas = [
        Sla(
            f"s{rate}",
            node,
            rate_bps=rate,
            deadline_ns=limits.MAX_DEADLINE_NS,
            burst_bits=limits.MAX_SIZE_BITS,
            utility=utility,
        )
        for node, rate, utility in (("a", 1, 1e-9), ("a", most // 3, 10**12), ("b", 7, 0.1))
    ]
    assert not proven(network, slas, method).rejected
