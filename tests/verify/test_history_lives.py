"""In a history, an SLA's data may be held up by what it sent under other terms or elsewhere."""

import pytest

import slotwheel
from slotwheel.verify.timeline import delays
from tests.support.timelines import (
    SECOND,
    entry,
    faults,
    history,
    idle,
    kinds,
    route,
    span,
)


@pytest.fixture(autouse=True, params=["replayed", "bounded first"])
def _in_a_short_history_and_a_long_one(request, monkeypatch):
    """Far into a long history, a life is replayed only where a safe bound will not do."""
    if request.param == "bounded first":
        monkeypatch.setattr(delays, "_MOST_CHANGES_FOR_SHARPENING", 0)


def test_a_later_span_does_not_inherit_what_was_cut_off():
    cells = [*route(), *idle(98, "core"), entry(101, "core", "east", None)]
    assert faults(cells, [span(0, 100, True), span(101)]) == []
    assert "late" in kinds(cells, [span(0, 100), span(101)])


def test_a_handover_on_links_of_its_own_may_overlap():
    cells = [*route()[:2], entry(0, "core", "east", "west"), entry(0, "west", "x", None)]
    assert faults(cells, [span(0, 100), span(90, node="west")]) == []
    assert kinds(cells, [span(0, 100), span(99)]) == ["claim"]


def test_a_handover_onto_a_shared_link_is_charged_the_data_that_it_could_meet():
    def cells(bits):
        lower = [entry(0, "ap2", "x", None, bits=bits), entry(0, "east", "ap2", "ap", bits=bits)]
        return [*route(bits=bits), *lower]

    def spans(start, slots=6):
        return [
            span(0, 100, deadline_ns=slots * SECOND),
            span(start, node="ap2", deadline_ns=slots * SECOND),
        ]

    assert faults(cells(20), spans(103)) == []
    assert kinds(cells(20), spans(102)) == ["late"] * 2
    quickened = [*cells(20), entry(0, "core", "east", None, None, None, bits=40)]
    quickened += [entry(40, "core", "east", None, bits=40), entry(80, "core", "east", None)]
    assert faults(quickened, spans(103)) == []
    assert kinds(cells(20), [span(), span(500, node="ap2")]) == ["late"]
    bursty = [span(0, 10), span(20, 30), span(40, 101, burst_bits=20, deadline_ns=8 * SECOND)]
    assert faults(cells(20), [*bursty, span(105, node="ap2")]) == []
    assert "late" in kinds(cells(20), [*bursty, span(104, node="ap2")])
    assert faults(cells(20), [span(0, 100, True), span(100, node="ap2")]) == []
    # Each may meet a burst and 22 slots' data of the other: 230 bits, which take two more grants.
    proof = slotwheel.verify(history(cells(100), spans(90, slots=12)))
    assert (proof.ok, proof.delays["x"].slots, proof.delays["x"].exact) == (True, 10, False)


def test_what_earlier_terms_left_queued_delays_the_later_ones():
    # The first link is silent for 20 slots, and never catches up.
    cells = [*route(), *idle(20, "ap"), entry(40, "ap", "x", None)]
    patient = span(0, 50, deadline_ns=60 * SECOND)
    assert kinds(cells, [patient, span(50)]) == ["late"]
    assert kinds(cells, [patient, span(60)]) == ["late"]
    assert faults(cells, [patient, span(70)]) == []


def test_a_life_is_charged_the_data_of_every_other_that_it_could_meet():
    cells = [*route(bits=100), entry(0, "ap2", "x", None, bits=100)]
    cells.append(entry(0, "east", "ap2", "ap", bits=100))

    def late(tight, *others):
        """The one life that has a deadline of 6 slots, which leaves room for 180 bits more."""
        spans = [span(*each, node="ap2", deadline_ns=99 * SECOND) for each in others]
        return kinds(cells, [span(*tight), *spans]) == ["late"]

    assert not late((0, 50), (10, 27))
    assert late((0, 50), (10, 28))
    assert late((0, 50), (10, 20), (30, 40))
    assert not late((22, 90), (11, 21))
    assert late((22, 90), (0, 10), (11, 21))
    assert not late((0, 50), (39, 300))
    assert late((0, 50), (38, 300))


@pytest.mark.parametrize(
    ("pause", "old_bits", "new_bits", "slots"),
    [
        # Sent in slot 99, the burst and the next 10 bits take six grants of 40 from slot 100 on.
        (0, 220, 10, 13),
        (0, 231, 10, 15),
        (4, 220, 10, 9),
        (4, 231, 10, 11),
        # The two share one bucket: the old burst, 10 bits more, and what a pause has refilled.
        (0, 220, 50, 13),
        (0, 231, 50, 15),
        (2, 200, 50, 11),
        (2, 211, 50, 13),
    ],
)
def test_a_burst_that_earlier_terms_allowed_delays_the_later_ones(pause, old_bits, new_bits, slots):
    def found(deadline):
        old = span(0, 100, burst_bits=old_bits, deadline_ns=99 * SECOND)
        new = span(100 + pause, burst_bits=new_bits, deadline_ns=deadline * SECOND)
        return kinds(route(bits=40), [old, new])

    assert (found(slots - 1), found(slots)) == (["late"], [])


def test_a_span_in_which_nothing_was_sent_hides_no_backlog():
    cells = [*route(), *idle(20, "ap"), entry(40, "ap", "x", None)]
    patient = span(0, 50, deadline_ns=60 * SECOND)
    assert kinds(cells, [patient, span(51, 51), span(60)]) == ["late"]
    bursty = span(0, 100, burst_bits=231, deadline_ns=99 * SECOND)
    later = span(100, deadline_ns=14 * SECOND)
    assert kinds(route(bits=40), [bursty, span(100, 100), later]) == ["late"]


def test_each_span_is_held_to_its_own_terms_whatever_the_next_are():
    hurried = span(0, 50, deadline_ns=3 * SECOND)
    assert kinds(route(), [hurried, span(50)]) == ["late"]
    assert kinds(route(), [span(), span(50, 60, node="west")]) == ["late"]
    assert kinds(route(bits=19), [span(), span(50, 60, node="west")])[-1] == "late"


@pytest.mark.parametrize(("start", "slots"), [(100, 6), (101, 5), (102, 8), (103, 7)])
def test_what_is_left_queued_depends_on_the_grants_of_the_last_slots(start, slots):
    """The one bit of the later terms is behind a full grant, unless that has just been sent."""
    cells = [entry(0, "west", "x", None, None, None, bits=40), entry(0, "core", "west", bits=40)]

    def found(deadline):
        old = span(start - 1, start, node="west", burst_bits=40, deadline_ns=99 * SECOND)
        new = span(start, start + 1, node="west", rate_bps=1, deadline_ns=deadline * SECOND)
        return kinds(cells, [old, new])

    assert (found(slots - 1), found(slots)) == (["late"], [])
