"""Sets of slots and a link's wait, against a walk through the slots."""

import random
from fractions import Fraction
from itertools import pairwise, product

from slotwheel.calculus import duplex, lengths, slots, waits
from slotwheel.calculus.entries import timed
from slotwheel.calculus.slots import ALL_SLOTS, NO_SLOTS, slots_of
from slotwheel.model import Cell, CellEntry, Network, Node
from slotwheel.model.live import Start, Switch
from tests.support.queues import longest_wait, random_offsets, settled

RATE = 7


def cases(count):
    rng = random.Random(count)
    for _ in range(count):
        yield rng, random_offsets(rng), random_offsets(rng)


def listed(period, offsets, end=60):
    return [slot for slot in range(-12, end) if slot % period in offsets]


def test_a_set_of_slots_answers_as_the_list_of_them_would():
    for rng, one, other in cases(80):
        own, full, slot = slots_of(*one), listed(*one), rng.randrange(30)
        assert listed(own.period, own.offsets) == full
        assert own == slots_of(24, [at for at in full if 0 <= at < 24])
        assert own.gap == max(later - at for at, later in pairwise(full))
        assert own.latest(slot) == max(at for at in full if at <= slot)
        assert own.following(slot) == min(at for at in full if at > slot)
        assert own.within(8) == {at % 8 for at in full}
        assert own.meets(slots_of(*other)) == bool(set(full) & set(listed(*other)))
    assert (slots_of(5, []), NO_SLOTS.distances()) == (NO_SLOTS, [])
    assert slots_of(7, [0, 1, 3, 4, 6]).period == 7
    assert slots.common_period([slots_of(4, [0]), slots_of(6, [0])]) == 12


def test_a_table_is_read_as_each_senders_slots():
    table = ("a", "b", "a", None)
    assert slots.grants_in(table) == {"a": slots_of(2, [0]), "b": slots_of(4, [1])}
    assert slots.used_in(table) == slots_of(4, [0, 1, 2])
    assert slots.only(table, "b") == (None, "b", None, None)
    assert (slots.only(table, "ab"), slots.only(table, "")) == (table, (None,))


def test_the_idle_slots_of_a_table_and_the_slots_in_either_of_two_sets():
    assert slots.idle_in(("a", None, None, "b", None, None)) == slots_of(3, [1, 2])
    assert slots.either([slots_of(2, [0]), slots_of(3, [1])]) == slots_of(6, [0, 1, 2, 4])


def test_a_wait_is_the_highest_level_where_the_queue_is_read():
    for rng, link, reader in cases(200):
        bits = -(-RATE * link[0] // len(link[1])) + rng.choice([-1, 0, 0, 1, 9, 80])
        grants, wait = slots_of(*link), longest_wait(*link, bits, RATE, reader)
        assert waits.wait(grants, bits, RATE) == longest_wait(*link, bits, RATE)
        assert waits.wait(grants, bits, RATE, NO_SLOTS) == longest_wait(*link, bits, RATE)
        assert waits.wait(grants, bits, RATE, slots_of(*reader)) == wait
        assert waits.wait_at(grants, Fraction(bits, RATE), slots_of(*reader)) == wait
        assert waits.sustained_bits(grants, bits) == bits * len(link[1]) // link[0]
        if wait is not None:
            slot = rng.randrange(30)
            assert waits.backlog_before(grants, bits, RATE, slot) == settled(
                *link, bits, RATE, slot
            )


def test_the_closed_form_of_an_aligned_wait():
    for period, stride, lead in product((1, 4, 6), (2, 3, 4), range(6)):
        wait = longest_wait(period, (0,), period, 1, (stride, (lead % stride,)))
        assert waits.aligned_wait(period, lead, stride) == wait


def test_a_lean_stride_is_the_least_quarter_that_waits_no_longer():
    for rng, link, reader in cases(120):
        grants, even = slots_of(*link), Fraction(link[0], len(link[1]))
        widest = even + Fraction(rng.randrange(12), 2)
        most = min(widest, Fraction(grants.gap))
        strides = [even + (most - even) * quarters / 4 for quarters in range(5)]
        found = [
            [
                longest_wait(*link, each.numerator, each.denominator, at)
                for at in (reader, (1, (0,)))
            ]
            for each in strides
        ]
        assert (
            waits.lean_stride(grants, widest, slots_of(*reader)) == strides[found.index(found[4])]
        )
    assert waits.even_stride(ALL_SLOTS) == 1


def test_a_lean_stride_is_no_wider_than_the_widest_even_if_that_cannot_keep_up():
    assert waits.lean_stride(slots_of(4, [0]), Fraction(3), ALL_SLOTS) == 3


def test_half_duplex():
    nodes = (
        Node("r"),
        Node("a", "r", capacity_bps=1),
        Node("b", "r", capacity_bps=1, duplex="full"),
    )
    network = Network(slot_ns=1, nodes=nodes, duplex="half")
    assert [name for name in "rabd" if duplex.is_half_duplex_relay(network, name)] == ["a"]
    assert duplex.clashes("a", ("d", None), (None, None, "a", None))
    assert not duplex.clashes("a", ("d", None), ("b", "a"))
    assert [duplex.relayed_bits(*bits) for bits in ((30, 60), (10, 20), (0, 0))] == [20, 6, 0]


def test_a_tables_length_is_within_its_limit_and_divides_the_period():
    def allowed(**settings):
        own = lengths.lengths_of(Network(slot_ns=1, nodes=(Node("r"),), **settings), "r")
        return own.most, tuple(filter(own.allows, range(1, 30))), own.listed()

    assert allowed(max_table_slots=3) == (3, (1, 2, 3), ())
    assert allowed(max_table_slots=4, table_period_slots=12) == (4, (1, 2, 3, 4), (1, 2, 3, 4))
    assert allowed(table_period_slots=9) == (9, (1, 3, 9), (1, 3, 9))


def test_a_switch_runs_its_bridge_its_drain_and_then_its_table():
    new = Cell("p", ("a", "b"), {"a": {"x": 1}, "b": {"y": 1}})
    drain = Cell("p", new.table, {"a": {"x": 5}, "b": {"y": 5}}, {"a": {"x": 6}})
    switch = Switch(Cell("p"), new, 10, (Start(7), Start(4, ("a", None, None))), drain, 4)
    bridge = Cell("p", (None, None, "a"), {"a": {"x": 5}}, {"a": {"x": 6}})
    entries = CellEntry(14, bridge), CellEntry(17, drain), CellEntry(21, new)
    assert timed(switch, 8) == timed(switch, 14) == (entries, 21)
    assert timed(switch, 15) == ((CellEntry(17, drain), CellEntry(21, new)), 21)
    assert timed(Switch(Cell("p"), new, drain_slots=4), 3) == ((CellEntry(3, new),), 7)
    assert timed(Switch(Cell("p"), new, drain=drain), 3) == ((CellEntry(3, new),), 3)
