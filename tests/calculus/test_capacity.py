"""What fits a grant, against exact fractions, and SLAs in whole slots and bits."""

import random
from bisect import bisect_left
from dataclasses import replace
from fractions import Fraction

import pytest

from slotwheel.calculus import capacity, flows, load, to_flows
from slotwheel.calculus.paths import Path, Paths
from slotwheel.model import Flow, InputError, Management, Network, Node, Sla

SECOND = 10**9
NODES = (
    Node("core", access_capacity_bps=50),
    Node("relay", "core", capacity_bps=60, downlink_capacity_bps=120, loss=0.1),
    Node("ap", "relay", capacity_bps=90, access_capacity_bps=40, access_downlink_capacity_bps=80),
)
NETWORK = Network(slot_ns=SECOND, nodes=NODES)
SETTINGS = [
    {},
    {"guard_ns": SECOND // 10, "turnaround_ns": SECOND // 5},
    {"guard_ns": SECOND // 10, "turnaround_ns": SECOND // 5, "uplink_share": 0.3},
    {"packet_size_bits": 4, "whole_packets": True},
    {"packet_size_bits": 4, "whole_packets": True, "uplink_share": 0.3},
]


def test_a_grant_moves_what_its_airtime_holds_rounded_down():
    links = [capacity.node_capacity(replace(NETWORK, **each), "relay") for each in SETTINGS]
    assert [link[:2] for link in links] == [(60, 120), (54, 108), (12, 58), (60, 120), (18, 84)]
    assert [link.padding for link in links] == [0, 0, 0, 3, 3]
    assert capacity.node_capacity(replace(NETWORK, guard_ns=1), "ap")[:2] == (89, 89)
    assert capacity.padding_bits(replace(NETWORK, packet_size_bits=4)) == 0
    assert (capacity.slice_bits(7, 5), capacity.slice_bits(7, 5, 2, 3)) == (35, 21)
    assert (links[3].slices((7, 0), 5, 2), links[3].slices((1, 2), 5)) == ((21, 0), (8, 13))
    assert (links[0].airtime(30, 30), links[4].airtime(9, 21)) == (0.75, 0.5)


def fits(link, up, down):
    shares = Fraction(up) / link.up_bits, Fraction(down) / link.down_bits
    if link.is_split or not (up and down):
        return max(shares) <= 1
    return sum(shares) + Fraction(link.turnaround_ns, link.airtime_ns) <= 1


def most_times(link, each, taken, parts=1):
    def fit(times):
        return fits(
            link, *(t + Fraction(e * times, parts) for t, e in zip(taken, each, strict=True))
        )

    return bisect_left(range(1, 999), True, key=lambda times: not fit(times))


@pytest.mark.parametrize("settings", SETTINGS)
def test_what_is_said_to_fit_is_just_what_fits(settings):
    rng, link = random.Random(0), capacity.node_capacity(replace(NETWORK, **settings), "relay")
    for _ in range(40):
        taken = tuple(rng.choice([0, 0, rng.randint(1, bits + 3), bits]) for bits in link[:2])
        each = rng.choice([(3, 0), (0, 7), (2, 5), (1, 1)])
        assert link.holds(taken) == fits(link, *taken)
        assert link.copies(each, taken) == most_times(link, each, taken)
        for down, bit in ((False, (1, 0)), (True, (0, 1))):
            spare = max(0, most_times(link, bit, taken) - link.padding)
            assert link.spare_bits(taken, down=down) == spare
        counts = 2 * bool(each[0]), 3 * bool(each[1])
        padded = [bits + link.padding * n for bits, n in zip(taken, counts, strict=True)]
        assert link.grant_bits(each, counts, taken) == most_times(link, each, padded, sum(each))


@pytest.mark.parametrize("settings", SETTINGS)
def test_slices_at_the_widest_stride_fit_and_little_is_left(settings):
    rng, link = random.Random(0), capacity.link_capacity(replace(NETWORK, **settings), 200, 400)
    for _ in range(150):
        rates = [
            rng.choices(range(1, 6), k=n)
            for n in rng.choice([(1, 0), (0, 1), (3, 0), (0, 3), (2, 3)])
        ]
        taken = rng.choice([0, rng.randrange(20)]), rng.choice([0, rng.randrange(40)])

        def fit(stride, extra=0, rates=rates, taken=taken):
            sizes = (
                sum(capacity.slice_at(r, stride, link.padding + extra) for r in own)
                for own in rates
            )
            return fits(link, *map(sum, zip(sizes, taken, strict=True)))

        stride = link.widest_stride(rates, taken, None)
        assert fit(stride)
        assert not fit(int(stride) + 1)
        assert not fit(stride + Fraction(1, 1000), extra=1)
        even = stride + Fraction(rng.choice([-1, 1, 1, 5]), 10)
        assert link.widest_stride(rates, taken, even) == (
            max(even, stride) if fit(even) else stride
        )


@pytest.mark.parametrize("settings", [{}, {"uplink_share": 0.3}])
@pytest.mark.parametrize("rates", [(2, 0), (0, 5), (2, 5), (1, 12)])
def test_the_slot_that_is_offered_holds_a_packet_and_a_much_shorter_one_does_not(settings, rates):
    radios = {"packet_size_bits": 12_000, "whole_packets": True, "guard_ns": 20_000, **settings}
    network = replace(NETWORK, slot_ns=100_000, turnaround_ns=30_000, **radios)

    def holds(slot_ns):
        link = capacity.link_capacity(replace(network, slot_ns=slot_ns), 10**8, 2 * 10**8)
        return link.holds(link.slices([-(-mbps * slot_ns // 1000) for mbps in rates], 1))

    link = capacity.link_capacity(network, 10**8, 2 * 10**8)
    slot_ns = capacity.slot_for_packets(network, link, [100 * mbps for mbps in rates])
    assert (slot_ns % 1000, holds(slot_ns), holds(slot_ns - 2000)) == (0, True, False)
    assert capacity.slot_for_packets(network, link, (10_000, 0)) is None
    assert capacity.slot_for_packets(network, link._replace(up_bits=0), (1, 1)) is None


def test_an_sla_is_rounded_toward_safety():
    network = replace(NETWORK, slot_ns=SECOND // 4, margin_ns=SECOND // 2, packet_size_bits=8)
    terms = {"utility": 3, "error_rate": 0.01, "preemptible": True}
    both = Sla("x", "ap", rate_bps=9, downlink_rate_bps=13, deadline_ns=2 * SECOND - 1, **terms)
    both = replace(both, burst_bits=5, downlink_burst_bits=30, duration_ns=SECOND + 1, device="d")
    up = Sla("up", "core", rate_bps=4, deadline_ns=1)
    down = Sla("down", "core", downlink_rate_bps=4, deadline_ns=SECOND, capacity_bps=20)
    first, second, third = to_flows(network, [both, up, down])
    assert first == Flow(
        "x", "ap", "d", 3, 11, 5, 10, 3, 5, 5, 4, 30, 20, 30, 0.01, True, (0, 0, 0.1)
    )
    assert second == Flow("up", "core", "up", 1, 9, 0, 12, downlink_bits=12)
    assert third == Flow("down", "core", "down", 0, 0, 2, 5, 1, None, 0, 1, 9, 5)
    assert [flows.directions(each) for each in (first, second, third)] == [
        [False, True],
        [False],
        [True],
    ]

    alone = replace(first, downlink_rate_bits=0, downlink_burst_bits=0, losses=())
    assert flows.one_way(first, down=False) == alone
    assert flows.one_way(replace(alone, losses=(0.1,)), down=False) == alone
    downward = {"rate_bits": 4, "burst_bits": 30, "link_bits": 20, "stated_burst_bits": 30}
    assert flows.one_way(replace(first, losses=()), down=True) == replace(alone, **downward)
    assert (flows.losses_from(network, "core"), flows.losses_from(network, "ap")) == (
        (),
        (0, 0, 0.1),
    )
    with pytest.raises(InputError, match="unknown node"):
        to_flows(network, [replace(up, node="nowhere")])


def test_a_fixed_share_gives_each_direction_of_a_devices_link_its_part():
    sla = Sla("x", "ap", rate_bps=1, deadline_ns=1)
    (flow,) = to_flows(replace(NETWORK, uplink_share=0.25), [sla])
    assert (flow.link_bits, flow.downlink_bits) == (10, 60)


def test_a_link_that_moves_no_bit_one_way_holds_no_exchange():
    assert not capacity.capacity_of(NETWORK, 0, 50).holds((1, 1))


def test_the_slot_that_is_offered_allows_for_rounding_on_a_slow_link():
    network = replace(NETWORK, slot_ns=10**6, packet_size_bits=100, whole_packets=True)
    link = capacity.link_capacity(network, 50_000, None)
    slot_ns = capacity.slot_for_packets(network, link, (7, 0))
    longer = capacity.link_capacity(replace(network, slot_ns=slot_ns), 50_000, None)
    assert longer.holds(longer.slices((-(-7 * slot_ns // 10**6), 0), 1))


def test_a_management_channel_has_its_nodes_link():
    network = replace(NETWORK, management=Management(rate_bps=2, deadline_ns=9 * SECOND))
    found = {
        f.device: (f.link_bits, f.downlink_bits, f.losses) for f in flows.management_flows(network)
    }
    assert found == {"relay": (60, 120, (0.1,)), "ap": (90, 90, (0, 0.1))}
    lossless = replace(network, nodes=(NODES[0], replace(NODES[1], loss=None)))
    assert [flow.losses for flow in flows.management_flows(lossless)] == [()]
    siblings = replace(network, nodes=(*NODES[:2], replace(NODES[2], parent="core")))
    assert sorted(flow.link_bits for flow in flows.management_flows(siblings)) == [60, 90]


def test_loads_add_up_along_the_routes():
    slas = [
        Sla("a", "ap", rate_bps=10, downlink_rate_bps=20, deadline_ns=1, device="d"),
        Sla("b", "ap", rate_bps=5, deadline_ns=1, device="d"),
        Sla("c", "ap", downlink_rate_bps=10, deadline_ns=1),
        Sla("e", "core", rate_bps=25, deadline_ns=1),
    ]
    batch = to_flows(NETWORK, slas)
    assert load.link_loads(NETWORK, batch) == {"d": 15, "e": 25, "ap": 15, "relay": 15, "core": 40}
    assert load.cell_loads(NETWORK, batch) == pytest.approx({"ap": 0.75, "relay": 0.5, "core": 1})
    assert load.cell_loads(NETWORK, batch[1:2]) == pytest.approx(
        {"ap": 1 / 8, "relay": 1 / 18, "core": 1 / 12}
    )
    assert load.cell_loads(NETWORK, batch[2:3]) == pytest.approx(
        {"ap": 1 / 8, "relay": 1 / 9, "core": 1 / 12}
    )


def test_a_path_carries_what_its_weakest_link_and_its_half_duplex_relays_do():
    full, half = Paths(NETWORK), Paths(replace(NETWORK, duplex="half"))
    assert (full["core"], full["ap"]) == (Path(1), Path(3, "relay", 60, None, None, 60))
    assert half["ap"] == Path(3, "relay", 60, "ap", 90, 36)
    assert Paths(NETWORK, lambda node: 7)["ap"][1:3] == ("ap", 7)
    assert [half["ap"].most_rate(bits) for bits in (45, 900)] == [30, 36]
    for paths, rate, slots in ((full, 45, 4), (half, 30, 5)):
        flow = Flow("x", "ap", "x", rate, 90, slots, 45)
        assert paths.may_carry(flow)
        assert not paths.may_carry(replace(flow, rate_bits=rate + 1))
        assert not paths.may_carry(replace(flow, burst_bits=91))
