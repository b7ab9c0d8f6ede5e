"""The calculus's bounds against queues that are played slot by slot."""

from math import lcm

from hypothesis import given
from hypothesis import strategies as st

from slotwheel.calculus.capacity import Capacity
from slotwheel.calculus.delay import Traffic, delay, least_rate
from slotwheel.calculus.loss import Loss
from slotwheel.calculus.slots import ALL_SLOTS, slots_of
from slotwheel.calculus.waits import wait
from tests.support.properties import examples


@st.composite
def grants(draw):
    period = draw(st.integers(1, 6))
    return slots_of(period, draw(st.sets(st.integers(0, period - 1), min_size=1)))


def worst_delay(route, rate, burst, start):
    """Of a source that sends its burst in the slot `start`, and its rate from then on."""
    slots = 2 * lcm(*(own.period for own, _ in route)) + 40
    # How many bits have entered, and how many have crossed each link.
    entered, crossed, oldest, worst = [], [0] * len(route), 0, 0
    for now in range(slots):
        entered.append(burst + rate * now)
        ready = [entered[-1], *crossed]
        for hop, (own, bits) in enumerate(route):
            if (start + now) % own.period in own.offsets:
                crossed[hop] = min(ready[hop], crossed[hop] + bits)
        worst = max(worst, now - oldest + 1)
        while oldest <= now and entered[oldest] <= crossed[-1]:
            oldest += 1
    return worst


@examples(80)
@given(
    links=st.lists(st.tuples(grants(), st.integers(0, 30)), min_size=1, max_size=4),
    rate=st.integers(1, 9),
    more_burst=st.integers(0, 40),
    more_reserved=st.integers(0, 9),
    is_aligned=st.booleans(),
    start=st.integers(0, 59),
)
def test_no_bit_takes_longer_than_the_bound(
    links, rate, more_burst, more_reserved, is_aligned, start
):
    burst, reserved = rate + more_burst, rate + more_reserved
    route = [(own, -(-reserved * own.period // len(own.offsets)) + more) for own, more in links]
    readers = [own if is_aligned else ALL_SLOTS for own, _ in route[1:]] + [ALL_SLOTS]
    waits = [wait(*link, reserved, at) for link, at in zip(route, readers, strict=True)]
    assert worst_delay(route, rate, burst, start) <= delay(Traffic(rate, burst, 0), reserved, waits)


@examples(40)
@given(
    links=st.lists(
        st.tuples(st.integers(1, 30), st.sampled_from([0, 0.001, 0.02, 0.3])),
        min_size=1,
        max_size=4,
    ),
    rate=st.integers(1, 10**6),
    more_burst=st.integers(0, 10**6),
    deadline=st.integers(1, 600),
    down=st.booleans(),
)
def test_the_least_rate_is_on_time_and_a_bit_less_is_not(links, rate, more_burst, deadline, down):
    waits, shares = zip(*links, strict=True)
    loss = Loss(shares, 1e-3, down) if any(shares) else None
    traffic = Traffic(rate, rate + more_burst, deadline, loss)
    if (least := least_rate(traffic, waits)) is None:
        assert delay(traffic, 10**15, waits) > deadline
    else:
        assert least >= rate and delay(traffic, least, waits) <= deadline
        assert least == rate or delay(traffic, least - 1, waits) > deadline


BITS = st.tuples(st.integers(0, 300), st.integers(0, 300))


@examples(60)
@given(st.integers(1, 2000), st.integers(1, 2000), st.integers(0, 999), BITS.filter(any), BITS)
def test_as_many_slices_are_sold_as_a_slots_airtime_holds(up, down, turnaround, slices, taken):
    def fit(copies):
        ups, downs = (own * copies + other for own, other in zip(slices, taken, strict=True))
        lost = turnaround if ups and downs else 0
        return (ups * down + downs * up) * 1000 <= (1000 - lost) * up * down

    copies = Capacity(up, down, False, 1000, turnaround, 0).copies(slices, taken)
    assert not fit(copies + 1)
    assert copies == 0 or fit(copies)
