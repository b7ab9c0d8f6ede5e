"""An SLA's delay, with and without loss, and the time that its backlog takes to drain."""

import random
from dataclasses import replace
from math import log

import pytest

from slotwheel.calculus import delay
from slotwheel.calculus.delay import NO_LIMIT, Traffic
from slotwheel.calculus.drain import Service, drain_slots
from slotwheel.calculus.loss import PARTS, Loss, allowances
from slotwheel.calculus.slots import slots_of
from slotwheel.model import Flow, Network, Node
from slotwheel.model.live import Promise, Reservation
from slotwheel.verify.loss import Pipe, tail

FLOW = Flow("x", "ap", "x", 10, 120, 40, 999, 1, None, 0, 20, 300, 999, error_rate=0.01)


def test_the_delay_is_the_waits_and_the_burst_once():
    traffic = Traffic(500, 12_000, 31)
    assert [delay.delay(traffic, bits, (12, 5, 3)) for bits in (999, 1000, 2000)] == [32, 31, 25]
    assert delay.delay(traffic, 1000, (12, 5, 3), 4) == 35
    assert delay.least_rate(traffic, (12, 5, 3)) == 1000
    assert delay.least_rate(traffic._replace(deadline_slots=99), (12, 5, 3)) == 500


def test_data_may_be_held_for_the_shorter_lag_of_the_two_directions():
    short, long = Reservation(10, (1,), 3), Reservation(10, (1,), 5)
    ways = (short, long), (long, short), (None, long), (None, None)
    assert [delay.longest_hold(Promise(FLOW, ("ap",), *each)) for each in ways] == [3, 3, 5, 0]


def test_each_direction_has_its_own_traffic_and_the_slower_one_counts():
    assert delay.traffic_of(FLOW, down=False) == Traffic(10, 120, 40)
    lossy = replace(FLOW, losses=(0.1, 0))
    assert delay.traffic_of(lossy, down=True) == Traffic(20, 300, 40, Loss((0.1, 0), 0.01, True))
    own, route = Reservation(20, (2, 3), 1), ("ap", "core")
    promises = [(own, None), (None, own), (own, own), (None, None, 7)]
    assert [delay.promised_delay(Promise(FLOW, route, *each)) for each in promises] == [
        11,
        20,
        20,
        7,
    ]
    network = Network(slot_ns=1, nodes=(Node("ap"),))
    assert delay.is_aligned(network, FLOW, down=False)
    assert not delay.is_aligned(network, FLOW, down=True)
    assert not delay.is_aligned(network, lossy, down=False)
    assert not delay.is_aligned(replace(network, alignment=False), FLOW, down=False)


def random_loss(rng):
    shares = tuple(rng.sample([0, 0, 0.002, 0.01, 0.1], 3))
    return Loss(shares, rng.choice([1e-2, 1e-5]), rng.random() < 0.5)


@pytest.mark.parametrize("seed", range(8))
def test_the_least_rate_and_the_longest_wait_are_just_on_time(seed):
    rng = random.Random(seed)
    for spare in (-1, 0, 9, 45):
        waits, lag, hop = tuple(rng.choices(range(1, 6), k=3)), rng.randrange(3), rng.randrange(3)
        loss = random_loss(rng) if seed % 2 else None
        traffic = Traffic(1000, rng.choice([1000, 12_001]), sum(waits) + lag + spare, loss)
        rate = delay.least_rate(traffic, waits, lag)
        if rate is None:
            assert not delay.is_on_time(traffic, Reservation(10**12, waits, lag))
            continue
        assert delay.is_on_time(traffic, Reservation(rate, waits, lag))
        assert rate == 1000 or not delay.is_on_time(traffic, Reservation(rate - 1, waits, lag))
        most = delay.longest_wait(traffic, Reservation(2 * rate, waits, lag), hop)
        for wait in (most, most + 1):
            budgets = (*waits[:hop], wait, *waits[hop + 1 :])
            assert delay.is_on_time(traffic, Reservation(2 * rate, budgets, lag)) == (wait == most)


@pytest.mark.parametrize("seed", range(8))
def test_each_allowance_leaves_half_the_error_rate_by_the_proofs_bound_and_little_more(seed):
    rng, reserved = random.Random(seed), PARTS
    loss, waits = random_loss(rng), tuple(rng.choices(range(1, 40), k=3))
    links = zip(loss.shares, waits, strict=True)
    pipes = tuple(Pipe(share, reserved, wait, reserved * wait) for share, wait in links)
    choices = allowances(loss, waits)
    assert list(choices) == sorted(choices, reverse=True)
    pipes = pipes[::-1] if loss.down else pipes
    found = [tail(parts, parts, sum(waits) + slots, pipes) for parts, slots in choices[::3]]
    assert -0.5 < max(found).log_share - log(loss.error_rate / 2) < 1e-3


def test_with_loss_a_part_of_the_rate_counts_some_slots_later():
    loss = Loss((0.01,) * 3, 1e-4, False)
    choices = {slots: round(parts / PARTS, 2) for parts, slots in allowances(loss, (6, 5, 4))}
    assert (choices[31], choices[17]) == (0.9, 0.38)
    traffic = Traffic(1000, 1000, 99, loss)
    assert [delay.delay(traffic, bits, (6, 5, 4), 2) for bits in (1120, 2700)] == [48, 34]
    assert delay.delay(traffic, 1000, (6, 5, 4)) >= NO_LIMIT
    assert delay.longest_wait(traffic, Reservation(1000, (6, 5, 4)), 0) == 0


TRAFFIC = Traffic(10, 30, 50)
# They sustain 17 and 20 bits a slot, with periods of 2 and 3.
ROUTE = (Service(slots_of(2, [0]), 34), Service(slots_of(3, [0]), 60))


@pytest.mark.parametrize(
    ("old", "new", "up", "down"),
    [
        ((10, (2, 3)), (10, (2, 4)), 0, 0),
        ((12, (2, 3)), (10, (2, 3)), 3, 3),
        # 30 bits at a surplus of 7 or 10, and a period and a slot for each link on their way.
        ((10, (5, 3)), (10, (2, 3)), 5 + 7, 5 + 3),
        ((10, (2, 6)), (10, (2, 3)), 3 + 4, 5 + 7),
        ((10, (2, 3), 4), (10, (2, 3), 1), 5 + 7, 5 + 7),
        ((12, (3, 5)), (10, (2, 3)), 3 + 5 + 7, 3 + 5 + 7),
        ((17, (3, 3)), (17, (2, 3)), None, None),
        ((16, (3, 3)), (16, (2, 3)), 16 + 7, 16 + 3),
        # The burst, 7 slots' data and 5 slots of latency at 17, at a surplus of 7.
        ((10, (2, 3)), (11, (2, 3)), 27, 27),
    ],
)
def test_a_backlog_drains_at_the_surplus_of_the_links_on_its_way(old, new, up, down):
    old, new = Reservation(*old), Reservation(*new)
    assert [drain_slots(TRAFFIC, ROUTE, old, new, down=way) for way in (False, True)] == [up, down]


def test_nothing_drains_without_a_surplus():
    old, new = Reservation(17, (2, 3)), Reservation(18, (2, 3))
    assert drain_slots(Traffic(17, 17, 50), ROUTE, old, new, down=False) is None


def test_with_loss_a_deadlines_data_must_drain_at_the_mean_surplus():
    def slots(share, old, rate=10):
        traffic = TRAFFIC._replace(loss=Loss((0, share), 0.01, False))
        return drain_slots(
            traffic, ROUTE, Reservation(rate, old), Reservation(rate, (2, 3)), down=False
        )

    # 530 bits, at a mean of 15 less the rate and a bit for rounding.
    assert [slots(share, (3, 3)) for share in (0.25, 0.4, 0.45)] == [133, 530, None]
    assert (slots(0.25, (2, 3)), slots(0.25, (3, 3), 17), slots(0.25, (702, 3))) == (0, None, 1007)
