"""The replay of a history, and the bounds that stand in for it where it would take too long."""

from dataclasses import replace

import slotwheel
from slotwheel.model import Cell, CellEntry, Network, Node
from slotwheel.verify.timeline import delays, journey
from tests.support.timelines import NETWORK, SECOND, entry, history, idle, kinds, route, span


def delay(*parts, **more):
    found = slotwheel.verify(history(*parts, **more)).delays["x"]
    return found.slots, found.exact


def test_data_on_the_way_down_crosses_the_links_from_the_root():
    def down(slot, parent, peer):
        table = tuple(peer if at == slot else None for at in range(4))
        return CellEntry(0, Cell(parent, table, {}, {peer: {"x": 40}}))

    cells = [down(0, "core", "east"), down(1, "east", "ap"), down(2, "ap", "x")]
    assert delay(cells, [span(rate_bps=0, downlink_rate_bps=10)]) == (6, True)
    assert delay(cells[::2], [span(rate_bps=0, downlink_rate_bps=10)])[0] is None


def test_a_grant_with_no_slice_moves_not_even_one_bit():
    spans, whole = (
        [span(10, 11, rate_bps=1)],
        replace(NETWORK, packet_size_bits=1, whole_packets=True),
    )
    bare = CellEntry(0, Cell("core", ("east",)))
    assert delay([*route(), bare], spans)[0] is None
    assert delay([*route(), replace(bare, from_slot=5)], spans)[0] is None
    whole = replace(whole, packet_size_bits=2)
    assert delay([*route(), entry(0, "core", "east", bits=1)], spans, first=whole)[0] is None


def test_a_safe_bound_is_not_shown_as_exact(monkeypatch):
    assert delay(route(), [span()]) == (4, True)
    monkeypatch.setattr(delays, "_MOST_CHANGES_FOR_SHARPENING", 0)
    assert delay(route(), [span()]) == (6, False)
    assert delay(route(), [span(deadline_ns=5 * SECOND)]) == (4, True)


def test_a_queue_that_grows_slowly_is_followed_until_it_is_given_up_on(monkeypatch):
    def creeping(end):
        # It gains a bit every two slots: a slot of delay in 20.
        return delay(route(bits=19), [span(0, end, deadline_ns=999 * SECOND)])

    assert creeping(4000) == (215, True)
    monkeypatch.setattr(journey, "_PATIENCE_SLOTS", 1500)
    assert creeping(4000) == (215, False)
    assert creeping(10**9) == (None, False)


def test_a_queue_that_shrinks_slowly_is_taken_to_stay(monkeypatch):
    monkeypatch.setattr(journey, "_PATIENCE_SLOTS", 100)
    # 1,000 bits build up, and leave at a bit every two slots. Then the link falls silent again.
    cells = [*route(bits=21), *idle(0, "core"), entry(100, "core", "east", None, bits=21)]
    cells += [*idle(10**6, "core"), entry(10**6 + 100, "core", "east", None, bits=21)]
    slots, exact = delay(cells, [span(0, 10**6 + 100, deadline_ns=999 * SECOND)])
    assert (150 < slots < 200, exact) == (True, False)


def test_a_life_that_is_too_long_to_replay_holds_up_the_next():
    wide = Network(slot_ns=SECOND, nodes=(Node("core"), Node("ap", "core", capacity_bps=10**4)))
    cells = [
        entry(0, parent, peer, *[None] * (gap - 1), bits=10 * gap)
        for parent, peer, gap in (("ap", "x", 503), ("core", "ap", 509))
    ]
    terms, end = {"deadline_ns": 3000 * SECOND, "capacity_bps": 10**4}, 2_000_000
    for pause, slots in ((11, 2012), (1010, 1013), (1011, 1012)):
        spans = [span(0, end, **terms), span(end + pause, **terms)]
        assert slotwheel.verify(history(cells, spans, first=wide)).delays["x"].slots == slots
    # The third waits for the second, which waited for the first.
    patient = terms | {"deadline_ns": 4000 * SECOND}
    spans = [span(0, end, **patient), span(end, end + 1, **terms), span(end + 1, **patient)]
    assert slotwheel.verify(history(cells, spans, first=wide)).delays["x"].slots == 3034
    assert kinds([*cells, *idle(end, "core")], spans[:1], first=wide) == ["late"]


def test_no_slot_is_skipped_just_before_the_tables_change():
    for end in (1024, 1025):
        cells = [entry(0, "west", "x"), entry(0, "core", "west"), *idle(end, "core")]
        assert delay(cells, [span(0, end - 1, node="west")]) == (2, True)
        assert delay(cells, [span(0, end, node="west")])[0] is None


def test_the_last_data_before_a_handover_is_behind_all_that_came_before_it():
    # The first link moves half of what comes, so the data of slot 3 arrives in slot 10.
    cells = [entry(0, "ap", "x", bits=5), entry(0, "ap2", "x"), entry(0, "core", "east")]
    cells.append(entry(0, "east", "ap2", "ap", bits=40))

    def is_exact(start):
        terms = {"deadline_ns": 99 * SECOND}
        spans = [span(0, 4, **terms), span(start, start + 1, node="ap2", **terms)]
        return delay(cells, spans)[1]

    assert (is_exact(10), is_exact(11)) == (False, True)
