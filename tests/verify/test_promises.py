"""The proof of a change refuses each way in which a promise can say less than it must."""

from dataclasses import replace

import pytest

from slotwheel.model import Cell, Flow, Network, Node, ProofError, Sla
from slotwheel.model.live import Change, Live, Promise, Reservation, Start, Step, Switch
from slotwheel.verify import prove

SECOND = 10**9
LINK = {"capacity_bps": 1000, "access_capacity_bps": 100}
NODES = (
    Node("core", access_capacity_bps=100),
    Node("ap", "core", **LINK),
    Node("b", "core", **LINK),
)
NETWORK = Network(slot_ns=SECOND, nodes=NODES, alignment=False)
SLA = Sla("x", "ap", rate_bps=10, downlink_rate_bps=10, deadline_ns=20 * SECOND)
FLOW = Flow("x", "ap", "x", 10, 10, 20, 100, 1, None, 0, 10, 10, 100)
OWN = Reservation(10, (2, 2))
PROMISE = Promise(FLOW, ("ap", "core"), OWN, OWN)
WAYS = ("uplink", "downlink")


def cell(parent, table, up=30, down=30):
    return Cell(
        parent, table, *({peer: {"x": bits} for peer in table if peer} for bits in (up, down))
    )


CELLS = {
    "ap": cell("ap", ("x", "y")),
    "b": cell("b", ("x", None)),
    "core": cell("core", ("ap", "b")),
}


def fault(change, before=None, *, network=NETWORK, slas=(SLA,), cells=(), reloaded=False, **live):
    cells = {**CELLS, **{each.parent: each for each in cells}}
    promises = live.pop("others", {}) | ({"x": before} if before else {})
    try:
        prove(network, Live(cells, promises, **live), change, slas, reloaded=reloaded)
    except ProofError as error:
        return str(error)
    return ""


def admitting(promise, pause=None):
    return Change(admitted={"x": promise}, pauses={} if pause is None else {"x": pause})


def step_to(promise=None, wait=0, *switches):
    promises = {"x": promise} if promise else {}
    return Change(steps=(Step(switches=switches, promises=promises, wait_slots=wait),))


def with_flow(promise=PROMISE, **terms):
    return replace(promise, flow=replace(promise.flow, **terms))


def with_own(way, promise=PROMISE, **terms):
    return replace(promise, **{way: replace(OWN, **terms)})


@pytest.mark.parametrize(
    ("promise", "words"),
    [
        (with_flow(rate_bits=9), "promised less"),
        (with_flow(burst_bits=9), "promised less"),
        (with_flow(downlink_rate_bits=9), "promised less"),
        (with_flow(downlink_burst_bits=9), "promised less"),
        (with_flow(deadline_slots=21), "promised less"),
        (with_flow(error_rate=0.1), "promised less"),
        (with_flow(link_bits=101), "overstates"),
        (with_flow(downlink_bits=101), "overstates"),
        (with_flow(device="y"), "no SLA that was asked for"),
        (with_flow(node="nowhere"), "a route that the network does not have"),
        (replace(PROMISE, route=("ap", "b")), "a route that the network does not have"),
        (replace(PROMISE, pinned_delay_slots=4), "needs a budget"),
        (replace(PROMISE, replaced=(PROMISE,)), "forgets data"),
        *((replace(PROMISE, **{way: None}), "needs a budget") for way in WAYS),
        *((with_own(way, rate_bits=9), "less reserved") for way in WAYS),
        (with_own("uplink", budgets=(2,)), "less reserved"),
        (with_own("uplink", budgets=(0, 2)), "less reserved"),
        (with_own("uplink", lag_slots=-1), "less reserved"),
        *((with_own(way, lag_slots=17), "could take 21 slots") for way in WAYS),
        (with_flow(downlink_burst_bits=171), "could take 21 slots"),
        (with_own("uplink", budgets=(2, 1)), "'ap' -> 'core' could wait 2"),
        (with_own("downlink", budgets=(1, 2)), "'x' <- 'ap' could wait 2"),
    ],
)
def test_a_new_promise_must_cover_its_sla(promise, words):
    network = replace(NETWORK, alignment=bool(promise.pinned_delay_slots))
    assert words in fault(admitting(promise), network=network)


def test_a_promise_may_use_all_of_its_deadline_and_nothing_in_doubt():
    for promise in (with_own("downlink", lag_slots=16), with_flow(burst_bits=170)):
        assert fault(admitting(promise)) == ""
    assert "no SLA that was asked for" in fault(admitting(PROMISE), slas=())
    assert "is not known" in fault(admitting(PROMISE), undecided=frozenset(["core"]))


def test_a_renewal_is_not_proven_again_and_hides_no_other_promise():
    renewed = with_flow(utility=2, duration_slots=9, preemptible=True)
    assert fault(admitting(renewed), PROMISE) == ""
    change = Change(admitted={"x": renewed, "z": with_flow(id="z")})
    assert "'z' is for no SLA" in fault(change, PROMISE)


@pytest.mark.parametrize(
    ("settings", "fits", "overfills"),
    [
        ({}, [(50, 50), (100, 0), (0, 100)], [(51, 50), (101, 0), (0, 101)]),
        ({"turnaround_ns": SECOND // 10}, [(50, 40), (100, 0), (0, 100)], [(50, 41), (90, 1)]),
        ({"turnaround_ns": SECOND // 10, "guard_ns": SECOND // 5}, [(40, 30)], [(40, 31)]),
        ({"uplink_share": 0.4}, [(40, 60)], [(41, 0), (0, 61)]),
    ],
)
def test_a_devices_link_is_as_its_promise_says(settings, fits, overfills):
    network = replace(NETWORK, **settings)
    most = 40 if "uplink_share" in settings else 100 - 20 * ("guard_ns" in settings)
    flow = replace(FLOW, link_bits=most, downlink_bits=60 if "uplink_share" in settings else most)
    for bits in fits + overfills:
        change = step_to(None, 0, Switch(CELLS["ap"], cell("ap", ("x", "y"), *bits)))
        words = fault(change, replace(PROMISE, flow=flow), network=network)
        assert ("link 'x' -> 'ap' is overfilled" in words) == (bits in overfills)
        assert "'y'" not in words


def test_a_link_that_no_switch_touches_must_still_fit_a_new_promise_or_a_reload():
    assert "overfilled" in fault(admitting(with_flow(link_bits=40)))
    slower = replace(NETWORK, nodes=(NODES[0], replace(NODES[1], capacity_bps=59), NODES[2]))
    assert "'ap' -> 'core' is overfilled" in fault(Change(), PROMISE, network=slower, reloaded=True)
    assert fault(Change(dropped={"x": ""}), PROMISE, network=slower, reloaded=True) == ""
    assert "overfilled" in fault(Change(), with_flow(link_bits=40), reloaded=True)
    assert "promised less" in fault(Change(), with_flow(deadline_slots=21), reloaded=True)
    half = replace(NETWORK, duplex="half")
    assert "half duplex" in fault(Change(), PROMISE, network=half, reloaded=True)
    pinned = Promise(FLOW, PROMISE.route, pinned_delay_slots=4)
    assert "alignment is off" in fault(Change(), pinned, reloaded=True)


def test_a_node_that_has_just_become_half_duplex_may_be_mended_but_not_to_another_clash():
    half, ap, core = replace(NETWORK, duplex="half"), CELLS["ap"], CELLS["core"]
    clear = cell("ap", (None, "x"))
    assert fault(step_to(None, 0, Switch(ap, clear)), network=half) == ""
    assert "'ap' is half duplex" in fault(
        step_to(None, 0, Switch(ap, cell("ap", ("x",)))), network=half
    )
    # The root comes first in order, and is passed over.
    nodes = (Node("a"), Node("ap", "a", **LINK))
    above = Switch(Cell("a"), cell("a", (None, "ap")))
    assert "half duplex" in fault(
        step_to(None, 0, above), network=replace(half, nodes=nodes), cells=[clear]
    )
    bridged = Switch(core, core, 2, (Start(1, ("ap",)),))
    assert "'ap' is half duplex" in fault(step_to(None, 0, bridged), network=half, cells=[clear])


@pytest.mark.parametrize(
    "fields",
    [
        {"new": Cell("b", ())},
        {"starts": ()},
        {"period": 0},
        {"drain_slots": -1},
        {"drain": Cell("b")},
        {"drain": replace(CELLS["b"], parent="ap")},
    ],
)
def test_a_malformed_switch_is_refused(fields):
    assert "malformed" in fault(step_to(None, 0, replace(Switch(CELLS["b"], CELLS["b"]), **fields)))


def test_a_sender_that_cannot_be_told_keeps_its_slots_and_alone_may_be_a_stranger():
    was = Cell("b", ("core", None))
    bridged = step_to(None, 0, Switch(was, was, 2, (Start(0, was.table),)))
    assert "neither a child" in fault(bridged, cells=[was])
    kept = {"cells": [was], "kept": frozenset([("b", "core")])}
    assert fault(bridged, **kept) == ""
    assert "cannot be told" in fault(step_to(None, 0, Switch(was, Cell("b"))), **kept)


def test_a_step_switches_each_free_cell_once_and_makes_no_new_promise():
    switch = Switch(CELLS["b"], Cell("b"))
    assert "twice" in fault(step_to(None, 0, switch, switch))
    assert "is held" in fault(step_to(None, 0, switch), held={"b": "away"})
    assert "never admitted" in fault(step_to(PROMISE))
    assert "not admitted" in fault(step_to(replace(PROMISE, replaced=(PROMISE,))), PROMISE)
    late = with_own("uplink", budgets=(19, 2))
    assert "past its deadline" in fault(step_to(late, 0, Switch(CELLS["b"], CELLS["b"])), PROMISE)
    # A slice of no promise comes first in order, and hides nothing.
    stale = Cell("core", ("ap", "b"), {"ap": {"a": 1, "x": 30}}, CELLS["core"].downlink_slices)
    assert "backlog" in fault(step_to(None, 0, Switch(stale, Cell("core"))), PROMISE, cells=[stale])


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"rate_bits": 9}, "forgets data"),
        ({"downlink_rate_bits": 9}, "forgets data"),
        ({"burst_bits": 9}, "forgets data"),
        ({"downlink_burst_bits": 9}, "forgets data"),
        ({"device": "y"}, "forgets data"),
        ({"link_bits": 101}, "overstates"),
        ({"downlink_bits": 101}, "overstates"),
    ],
)
def test_a_step_cannot_ease_the_terms(terms, words):
    assert words in fault(step_to(with_flow(**terms), 999), PROMISE)
    assert fault(step_to(with_flow(burst_bits=20)), PROMISE) == ""


def test_a_pinned_sla_keeps_its_terms_and_both_its_slices():
    pinned, aligned = (
        Promise(FLOW, PROMISE.route, pinned_delay_slots=4),
        replace(NETWORK, alignment=True),
    )
    for after in (with_flow(pinned, burst_bits=20), replace(pinned, pinned_delay_slots=3)):
        assert "forgets data" in fault(step_to(after), pinned, network=aligned)
    thinner = Switch(CELLS["core"], cell("core", ("ap", "b"), down=29))
    assert "must keep" in fault(step_to(None, 0, thinner), pinned, network=aligned)


def least_wait(before, after, **more):
    return next((n for n in range(60) if not fault(step_to(after, n), before, **more)), None)


def test_a_backlog_must_have_left_every_link_after_it_in_its_own_direction():
    # The device's link has a surplus of 5, and the other of 10: so 30 bits take 6 slots, or 3.
    cells = [cell("core", ("ap", "b"), 40, 40)]
    for way, waits in (("uplink", (6 + 6, 3 + 3)), ("downlink", (3 + 6, 6 + 6))):
        for budgets, wait in zip(((5, 2), (2, 5)), waits, strict=True):
            assert least_wait(with_own(way, budgets=budgets), PROMISE, cells=cells) == wait
    assert least_wait(with_own("uplink", lag_slots=4), with_own("uplink", lag_slots=1)) == 12
    assert least_wait(with_own("uplink", rate_bits=12), PROMISE) == 2
    assert (
        least_wait(PROMISE, with_own("uplink", rate_bits=12), cells=[cell("core", ("ap", "b"), 20)])
        is None
    )


def test_queues_that_are_shared_or_in_doubt_are_not_shown_to_drain():
    slack = with_own("uplink", rate_bits=12)
    assert least_wait(slack, PROMISE, undecided=frozenset(["ap"])) is None
    assert least_wait(replace(slack, replaced=(PROMISE,)), PROMISE) is None
    assert least_wait(replace(PROMISE, replaced=(PROMISE,)), PROMISE) == 0


def test_queues_in_doubt_are_not_given_even_one_slot():
    cells, slack = [cell("ap", ("x",)), cell("core", ("ap",))], with_own("uplink", rate_bits=12)
    assert least_wait(slack, PROMISE, cells=cells) == 1
    assert least_wait(slack, PROMISE, cells=cells, undecided=frozenset(["ap"])) is None


def test_a_grant_with_no_slice_moves_not_even_one_bit():
    own = Reservation(1, (2, 2))
    slow = Promise(replace(FLOW, rate_bits=1, downlink_rate_bits=1), PROMISE.route, own, own)
    cells = [cell("core", ("ap",))]
    assert "backlog" in fault(
        step_to(None, 0, Switch(cells[0], Cell("core", ("ap",)))), slow, cells=cells
    )


def test_earlier_terms_are_kept_on_time_and_no_slower():
    before = replace(PROMISE, replaced=(PROMISE,))
    assert fault(step_to(before), before) == ""
    slower = replace(PROMISE, replaced=(with_own("uplink", budgets=(3, 2)),))
    assert "would hold up" in fault(step_to(slower), before)


def test_new_terms_wait_for_the_old_data_only_where_they_could_meet_it():
    def after(lag=0, **terms):
        own = replace(OWN, lag_slots=lag)
        flow = replace(FLOW, **terms)
        return Promise(flow, (flow.node, "core"), own, own, replaced=(PROMISE,))

    assert fault(admitting(after(lag=3), 1), PROMISE) == ""
    for hasty in (after(lag=3), replace(after(lag=4), downlink=OWN)):
        assert "too soon" in fault(admitting(hasty), PROMISE)
    other = {"slas": [replace(SLA, device="y")]}
    assert fault(admitting(after(device="y"), 4), PROMISE, **other) == ""
    assert "too soon" in fault(admitting(after(lag=4, device="y"), 3), PROMISE, **other)

    handover = after(node="b")
    assert fault(admitting(handover), PROMISE, slas=[replace(SLA, node="b")]) == ""
    # Going on from there, it is behind the data that it sent at its second node.
    again = replace(
        with_flow(handover, burst_bits=11), replaced=(PROMISE, replace(handover, replaced=()))
    )
    assert "too soon" in fault(admitting(again), handover, slas=[replace(SLA, node="b")])


def test_after_a_handover_the_old_route_keeps_its_slices_and_each_device_its_own_link():
    handover = Promise(replace(FLOW, node="b"), ("b", "core"), OWN, OWN, replaced=(PROMISE,))
    closing = step_to(None, 0, Switch(CELLS["ap"], Cell("ap")))
    assert "'x' -> 'ap' is left with a backlog" in fault(closing, handover)
    retired = replace(closing.steps[0], promises={"x": replace(handover, replaced=())})
    assert fault(Change(steps=(retired,)), handover) == ""
    overfull = Switch(CELLS["ap"], cell("ap", ("x", "y"), 71))
    assert "'x' -> 'ap' is overfilled" in fault(step_to(None, 0, overfull), handover)


def test_a_new_promise_cannot_use_tables_that_a_weaker_network_has_left_behind():
    slower = replace(NETWORK, nodes=(NODES[0], replace(NODES[1], capacity_bps=59), NODES[2]))
    assert "'ap' -> 'core' is overfilled" in fault(admitting(PROMISE), network=slower)
    half = replace(NETWORK, duplex="half")
    assert "'ap' is half duplex" in fault(admitting(PROMISE), network=half)


def test_new_terms_cannot_rest_on_the_capacity_that_the_old_ones_stated():
    def weakened(bits):
        new = with_flow(link_bits=bits, downlink_bits=bits)
        change = admitting(replace(new, replaced=(PROMISE,)), pause=4)
        return fault(change, PROMISE, slas=[replace(SLA, capacity_bps=bits)])

    assert weakened(60) == ""
    assert "'x' -> 'ap' is overfilled" in weakened(59)


def test_a_reload_to_whole_packets_spares_no_pinned_sla_and_no_table_in_doubt():
    def reloaded(promise, packet_bits, **live):
        network = replace(NETWORK, alignment=True, packet_size_bits=packet_bits, whole_packets=True)
        promise = with_flow(promise, burst_bits=30, downlink_burst_bits=30)
        return fault(Change(), promise, network=network, reloaded=True, **live)

    assert "whole packets" in reloaded(Promise(FLOW, PROMISE.route, pinned_delay_slots=4), 11)
    in_doubt = frozenset(PROMISE.route)
    assert reloaded(PROMISE, 11, undecided=in_doubt) == ""
    assert "backlog" in reloaded(PROMISE, 12, undecided=in_doubt)
    # Only the way up the first link is too thin, and what was proven of it no longer counts.
    cells = [cell("ap", ("x", "y"), 30, 40), cell("core", ("ap", "b"), 40, 40)]
    assert "backlog" in reloaded(PROMISE, 12, undecided=in_doubt, cells=cells)
