"""Where a node moves under traffic, old data must be out by then, and held data still on time."""

from dataclasses import replace

import pytest

import slotwheel
from slotwheel.model import Backup, Cell, CellEntry, FlowSpan, Management, Node
from slotwheel.model.sla import MANAGEMENT_PREFIX
from slotwheel.verify.timeline import delays
from tests.support.timelines import SECOND, but, entry, faults, history, kinds, span

AWAY = but("ap", backups=(Backup("west", capacity_bps=100),))
HOME = but("ap", parent="west", backups=(Backup("east", capacity_bps=100),))
# Either route takes 3 slots.
CELLS = [
    entry(0, "ap", "x", bits=50),
    entry(0, "east", "ap", bits=50),
    entry(0, "west", "ap", bits=50),
    entry(0, "core", "east", "west", bits=100),
]


@pytest.fixture(autouse=True, params=["replayed", "bounded first"])
def _in_a_short_history_and_a_long_one(request, monkeypatch):
    if request.param == "bounded first":
        monkeypatch.setattr(delays, "_MOST_CHANGES_FOR_SHARPENING", 0)


def owed(start, end=None, slots=20, *, held=0, **terms):
    return replace(span(start, end, deadline_ns=slots * SECOND, **terms), held_until_slot=held)


def moving(*spans, slot=100, cells=CELLS, away=AWAY, home=HOME):
    return kinds(cells, spans, (slot, home), first=away)


def test_the_old_route_must_deliver_its_last_bit_before_the_slot_of_the_move():
    # What comes in slot 96 crosses the last link in slot 98, and what comes in 97 in slot 100.
    assert moving(owed(0, 97), owed(97, held=100)) == []
    assert moving(owed(0, 98), owed(98, held=100)) == ["late"]
    assert moving(owed(0, 98), owed(98, held=101), slot=101) == []
    assert moving(owed(0, 100), owed(100, held=101), slot=101) == ["late"]


def test_no_span_in_between_hides_data_that_the_move_strands():
    assert moving(owed(0, 98), owed(98, 98, 21), owed(98, held=100)) == ["late"]
    assert moving(owed(0, 97), owed(97, 97, 21), owed(97, held=100)) == []


def test_a_node_that_moves_before_the_hold_ends_excuses_nothing():
    assert moving(owed(0, 98), owed(98, held=104)) == ["late"]
    assert moving(owed(0, 100), owed(100, held=104)) == ["late"]
    assert moving(owed(0, 97), owed(97, held=104)) == []


def test_a_failure_long_before_a_move_or_one_that_stops_it_still_excuses():
    spans = [owed(0, 49), owed(60, 97), owed(97, held=100)]
    cells = [*CELLS, entry(50, "east", None), entry(60, "east", "ap", bits=50)]
    assert faults(cells, spans, (50, AWAY, ("east",)), (60, AWAY), (100, HOME), first=AWAY) == []
    assert moving(owed(0, 98), owed(98, 99, cut=True, held=100)) == []


def test_the_hold_counts_toward_the_deadline():
    # The first bit that is held crosses the three links in slots 100, 101 and 103.
    assert moving(owed(0, 90), owed(90, slots=14, held=100)) == []
    assert moving(owed(0, 90), owed(90, slots=13, held=100)) == ["late"]
    renewed = [owed(90, 100, 13, held=100), owed(100, slots=13, utility=2)]
    assert moving(owed(0, 90), *renewed) == ["late"]
    assert kinds(CELLS, [owed(0, 90, 12), owed(90, slots=12, held=100)], first=AWAY) == ["late"]


def test_held_data_takes_the_new_route_as_it_is_from_the_move_on():
    spans = owed(0, 90), owed(90, held=100)
    assert moving(*spans, cells=[*CELLS[:2], CELLS[3], entry(100, "west", "ap", bits=50)]) == []
    assert "unstable" in moving(*spans, cells=[*CELLS, entry(100, "west", None)])
    assert moving(*spans, home=but("ap", HOME, capacity_bps=49)) != []
    assert moving(spans[0], owed(90, 105, held=100), home=but("west", HOME, capacity_bps=99)) == [
        "capacity"
    ]


def test_a_span_that_ends_within_its_hold_still_needs_the_new_route():
    def found(*spans):
        return kinds(CELLS, [owed(0, 90), *spans], (80, AWAY, ("west",)), down, first=AWAY)

    down = 100, HOME, ("west",)
    assert found(owed(90, 95, held=100)) == found(owed(90, 100, held=100)) == ["capacity"]
    assert found(owed(90, 100, cut=True, held=100)) == found(owed(90, 90, held=100)) == []


def test_no_span_may_overtake_data_that_is_held():
    assert moving(owed(0, 90), owed(90, 99, held=100), owed(99, 100)) == ["claim"]
    assert moving(owed(0, 90), owed(90, 99, held=100), owed(100)) == []
    earlier = owed(0, 10), owed(20, 50, cut=True)
    assert moving(*earlier, owed(90, 99, held=100), owed(99, 100)) == ["claim"]


@pytest.mark.parametrize("side", ["away", "home"])
def test_lost_grants_must_be_made_up_in_the_time_that_the_move_leaves(side):
    def found(hold):
        lossy = {side: but("ap", AWAY if side == "away" else HOME, loss=0.01)}
        spans = owed(0, 100 - hold, 40), owed(100 - hold, 105, 40, held=100)
        return moving(*spans, **lossy)

    # With this loss a route needs 6 slots.
    safe, unsafe = (5, 4) if side == "away" else (34, 35)
    assert (found(safe), found(unsafe)) == ([], ["loss"])


def test_a_move_that_takes_one_slot_of_the_deadline_counts_under_loss():
    def found(end):
        return moving(owed(0, end, 6), owed(end, held=100), away=but("ap", AWAY, loss=0.01))

    assert (found(95), found(96)) == ([], ["loss"])


def test_the_delay_that_holds_under_loss_includes_the_hold():
    spans, home = [owed(0, 80, 40), owed(80, None, 40, held=100)], but("ap", HOME, loss=0.01)
    proof = slotwheel.verify(history(CELLS, spans, (100, home), first=AWAY))
    assert (proof.ok, proof.delays["x"].slots) == (True, 26)


def test_slots_may_wait_on_a_backup_link_if_they_fit_it():
    def found(cell, **link):
        return kinds([cell], [], first=but("ap", backups=(Backup("west", **link),)))

    assert found(CELLS[2], capacity_bps=50) == []
    assert found(CELLS[2], capacity_bps=49) == ["capacity"]
    assert found(entry(0, "core", "ap"), capacity_bps=50) == ["table"]
    down = CellEntry(0, Cell("west", ("ap",), {}, {"ap": {"x": 50}}))
    assert found(down, capacity_bps=50) == []
    assert found(down, capacity_bps=50, downlink_capacity_bps=49) == ["capacity"]


def test_a_devices_link_is_not_the_backup_link_of_a_node_that_takes_its_name():
    node = Node("x", "core", capacity_bps=100, backups=(Backup("ap", capacity_bps=100),))
    cells, later = [*CELLS, entry(120, "ap", "x")], replace(AWAY, nodes=(*AWAY.nodes, node))
    assert moving(owed(0), cells=cells, home=later) == ["table"]


def test_a_management_channel_follows_its_node_and_cannot_use_a_backup_link():
    name, terms = MANAGEMENT_PREFIX + "ap", Management(rate_bps=10, deadline_ns=20 * SECOND)
    away, home = (replace(network, management=terms) for network in (AWAY, HOME))

    def cell(parent, *table):
        slices = {peer: {name: 40} for peer in table}
        return CellEntry(0, Cell(parent, table, slices, slices))

    cells = [cell("east", "ap"), cell("west", "ap"), cell("core", "east", "west")]
    spans = FlowSpan(name, 0, 90), FlowSpan(name, 90, held_until_slot=100)
    assert moving(*spans, cells=cells, away=away, home=home) == []
    stale = replace(spans[1], sla=replace(span().sla, id=name, node="east", device="ap"))
    assert "table" in moving(spans[0], stale, cells=cells, away=away, home=home)
