"""In a history with lost grants, each set of tables must meet the error rate."""

from dataclasses import replace

import slotwheel
from slotwheel.verify.timeline.history import CellHistory
from tests.support.timelines import (
    FADED,
    NODES,
    SECOND,
    but,
    entry,
    faults,
    history,
    idle,
    kinds,
    route,
    span,
)


def test_with_loss_every_table_that_lasts_must_meet_the_error_rate():
    lossy, spans = but("ap", loss=0.01), [span(deadline_ns=12 * SECOND)]
    proof = slotwheel.verify(history(route(bits=60), spans, first=lossy))
    assert proof.ok
    assert 0 < proof.delays["x"].late_share < 1e-4
    assert 4 < proof.delays["x"].slots <= 12

    def between(middle, end):
        return [*route(bits=60), middle, entry(end, "east", None, "ap", bits=60)]

    assert kinds(between(entry(100, "east", None, "ap"), 200), spans, first=lossy) == ["loss"]
    bridge = entry(100, "east", None, None, None)
    assert faults(between(bridge, 103), spans, first=lossy) == []
    assert kinds(between(bridge, 104), spans, first=lossy) == ["loss"]
    assert kinds(between(bridge, 102), spans, first=lossy) == ["loss"]
    cut = [span(0, 102, True, deadline_ns=12 * SECOND)]
    assert faults([*route(bits=60), bridge, *idle(102, "east")], cut, first=lossy) == []
    thin = entry(100, "east", None, "ap")
    assert kinds([*route(bits=60), thin, replace(thin, from_slot=102)], spans, first=lossy) == [
        "loss"
    ]


def test_each_life_and_each_sibling_link_is_judged_by_its_own_figures():
    lossy, patient = but("ap", loss=0.01), {"deadline_ns": 12 * SECOND}
    assert kinds(route(bits=60), [span(0, 50, **patient), span(90)], first=lossy) == ["loss"]
    cells = [*route(), entry(0, "ap2", "x", None), entry(0, "east", "ap2", "ap")]
    spans = [span(0, 50, node="ap2"), span(90)]
    assert kinds(cells, spans, first=lossy) == ["loss"]
    assert kinds(cells, spans, (200, FADED)) == ["capacity"]
    gone = (100, replace(lossy, nodes=NODES[:3]))
    assert faults(route(bits=60), [span(0, 105, **patient)], gone, first=lossy) == []


def test_a_bridge_is_a_table_that_ran_once_through():
    cells = CellHistory(
        [entry(0, "ap", "x", None), entry(1, "ap", "x", None), entry(2, "ap", "x"), *idle(3, "ap")]
    )
    assert [cells.is_bridging("ap", slot, slot + 1, 99) for slot in range(3)] == [
        False,
        False,
        True,
    ]
