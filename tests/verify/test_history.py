"""A history is judged alone: across fades, reloads, failovers and handovers, and when pruned."""

import json
from dataclasses import replace

import pytest

import slotwheel
from slotwheel import files
from slotwheel.model import (
    Cell,
    CellEntry,
    FlowSpan,
    InputError,
    Management,
    Network,
    NetworkEntry,
    Node,
    Sla,
    Timeline,
)
from slotwheel.verify.timeline.history import History
from slotwheel.verify.timeline.series import with_rises_put_off
from tests.support.files import run, saved

SECOND = 10**9  # One slot. So an entry may keep to an earlier network for 10 slots.
NODES = (
    Node("core"),
    Node("east", "core", capacity_bps=100),
    Node("west", "core", capacity_bps=100, access_capacity_bps=100),
    Node("ap", "east", capacity_bps=100, access_capacity_bps=100),
    Node("ap2", "east", capacity_bps=100, access_capacity_bps=100),
)
NETWORK = Network(slot_ns=SECOND, nodes=NODES)
SLA = Sla("x", "ap", rate_bps=10, deadline_ns=6 * SECOND)


def but(name, network=NETWORK, **fields):
    nodes = tuple(replace(node, **fields) if node.id == name else node for node in network.nodes)
    return replace(network, nodes=nodes)


def entry(slot, parent, *table, bits=20):
    return CellEntry(slot, Cell(parent, table, {peer: {"x": bits} for peer in table if peer}))


def idle(slot, *parents):
    return [CellEntry(slot, Cell(parent)) for parent in parents]


def route(slot=0, bits=20):
    """The worst delay is 4 slots, and no node sends while it receives."""
    return [
        entry(slot, "ap", "x", None, bits=bits),
        entry(slot, "east", None, "ap", bits=bits),
        entry(slot, "core", "east", None, bits=bits),
    ]


def span(start=0, end=None, cut=False, **terms):
    return FlowSpan("x", start, end, replace(SLA, **terms), cut)


def history(cells, spans, *later, first=NETWORK):
    networks = (NetworkEntry(0, first), *(NetworkEntry(*each) for each in later))
    return Timeline(slot_ns=SECOND, cells=tuple(cells), flows=tuple(spans), networks=networks)


def faults(*parts, **more):
    proof = slotwheel.verify(history(*parts, **more))
    return [(each.kind, each.message) for each in proof.violations]


def kinds(*parts, **more):
    return [kind for kind, _ in faults(*parts, **more)]


FADED, MOVED = but("ap", capacity_bps=19), but("ap", parent="west")


def test_a_history_needs_nothing_else():
    proof = slotwheel.verify(history(route(), [span()]))
    assert (proof.ok, proof.delays["x"].slots, proof.deadlines) == (True, 4, {"x": 6})
    assert proof.delays["x"].exact
    assert kinds(route(), [span(deadline_ns=3 * SECOND)]) == ["late"]
    assert kinds(route(), [FlowSpan("x", 0)]) == ["claim"]
    assert kinds(route(), [span(node="nowhere")]) == ["claim"]
    assert "claim" in kinds([], [], (9, replace(NETWORK, slot_ns=5)))
    with pytest.raises(InputError, match="does not hold its network"):
        slotwheel.verify(replace(history(route(), [span()]), networks=()))


def test_given_files_are_judged_by_only_where_the_record_does_not_explain_them():
    record = history(route(), [span()])
    rejected = replace(SLA, rate_bps=900)
    assert slotwheel.verify(NETWORK, [SLA, rejected], record).ok
    assert not slotwheel.verify(NETWORK, [rejected], record).ok
    assert not slotwheel.verify(FADED, [SLA], record).ok
    reloaded = history([*route(), *idle(100, "east")], [span(0, 100, True)], (100, FADED))
    assert slotwheel.verify(FADED, [SLA], reloaded).ok
    upgraded = history(route(), [FlowSpan("x", 0, 50), span(50)])
    assert slotwheel.verify(NETWORK, [SLA], upgraded).ok
    slower = replace(SLA, rate_bps=5)
    assert slotwheel.verify(NETWORK, [slower, SLA], upgraded).ok
    (violation,) = slotwheel.verify(NETWORK, [rejected, slower, SLA], upgraded).violations
    assert "3 sets of terms, but 2 spans" in violation.message


def test_data_on_its_way_when_a_link_fails_is_owed_nothing():
    cells, down = [*route(), *idle(100, "ap", "east", "core")], (100, NETWORK, ("ap",))
    assert faults(cells, [span(0, 100, True)], down) == []
    assert faults(cells, [span(0, 99)], down) == []
    assert kinds(cells, [span(0, 100)]) == ["late"]
    assert faults(cells, [span(0, 99), span(99, 100, True, rate_bps=5)]) == []


def test_data_that_was_due_before_the_link_failed_is_still_owed():
    assert kinds([*route(), *idle(90, "core")], [span(0, 100, True)]) == ["late"]


def test_a_later_span_does_not_inherit_what_was_cut_off():
    cells = [*route(), *idle(98, "core"), entry(101, "core", "east", None)]
    assert faults(cells, [span(0, 100, True), span(101)]) == []
    assert "late" in kinds(cells, [span(0, 100), span(101)])


def test_no_sla_is_owed_anything_across_a_link_that_is_down():
    down, up = (100, NETWORK, ("ap",)), (200, NETWORK)
    message = "from slot 100, link 'ap' -> 'east' is down, and SLA 'x' depends on it"
    assert faults(route(), [span(0, 101)], down, up) == [("capacity", message)]
    assert faults(route(), [span(0, 100, True), span(200)], down, up) == []
    assert kinds(route(), [span(0, 100, True), span(199)], down, up) == ["capacity"]
    assert faults(route(), [span()], (100, NETWORK, ("west", "ap2"))) == []


@pytest.mark.parametrize(
    "weaker",
    [
        FADED,
        MOVED,
        but("ap", access_capacity_bps=19),
        replace(NETWORK, guard_ns=SECOND * 81 // 100),
        replace(NETWORK, uplink_share=0.19),
        replace(NETWORK, nodes=NODES[:3]),
        replace(NETWORK, margin_ns=3 * SECOND),
        replace(NETWORK, packet_size_bits=50),
        but("ap", loss=0.01),
    ],
)
def test_an_entry_keeps_to_the_earlier_network_for_ten_seconds_and_no_longer(weaker):
    assert faults(route(), [span(0, 110)], (100, weaker)) == []
    assert faults(route(), [span(0, 112)], (100, weaker)) != []
    assert faults(route(), [span(0, 50), span(102, 106)], (100, weaker)) != []
    assert faults([*route(), *route(104)], [span(0, 104)], (100, weaker)) == []
    assert faults([*route(), *route(104)], [span(0, 106)], (100, weaker)) != []
    assert faults(route(), [span()], (100, weaker), (110, NETWORK)) == []


def test_the_ten_seconds_end_on_the_slot_and_are_not_renewed():
    assert kinds(route(), [span(0, 111)], (100, FADED)) == ["capacity"]
    assert kinds(route(), [span(0, 50), span(100, 101)], (100, FADED)) == ["capacity"]
    assert faults(route(), [span(0, 102), span(102, 110, utility=2)], (100, FADED)) == []
    assert kinds(route(), [span(0, 102, True), span(102, 110)], (100, FADED)) == ["capacity"]
    worse = (105, but("ap", capacity_bps=18))
    assert kinds(route(), [span(0, 111)], (100, FADED), worse) == ["capacity"]
    lossy = [(100, but("ap", loss=0.01)), (105, but("ap", loss=0.02))]
    assert kinds(route(), [span(0, 111)], *lossy) == ["loss"]
    assert faults(route(), [span(0, 110)], *lossy) == []
    assert kinds(route(), [span(0, 111)], *lossy[:1], (110, but("ap", loss=0.02))) == ["loss"]
    back = [(100, NETWORK, ("ap",)), (103, FADED)]
    assert len(faults(route(), [span(0, 104)], *back)) == 2


def test_a_reload_may_keep_an_sla_by_trimming_its_slices():
    cells = [*route(bits=40), entry(104, "east", None, "ap")]
    assert faults(cells, [span()], (100, but("ap", capacity_bps=20))) == []
    assert faults(cells, [span(0, 50), span(104)], (100, but("ap", capacity_bps=20))) == []


def test_whole_packets_bind_from_the_reload_that_brings_them():
    cut = replace(NETWORK, packet_size_bits=5)
    whole, spans = replace(cut, whole_packets=True), [span(deadline_ns=9 * SECOND)]
    assert faults([*route(), *route(104, bits=24)], spans, (100, whole), first=cut) == []
    assert "unstable" in kinds([*route(), *route(104, 23)], spans, (100, whole), first=cut)
    assert faults([*route(bits=24), *route(104)], spans, (100, cut), first=whole) == []
    assert not slotwheel.verify(history(route(bits=24), spans, first=whole)).delays["x"].exact


def test_stale_slices_matter_only_to_an_sla_that_is_owed_and_new_ones_always():
    ended = [span(0, 100, True)]
    assert faults(route(), ended, (100, FADED)) == []
    assert faults([*route(), entry(109, "east", None, "ap", bits=30)], ended, (100, FADED)) == []
    late = [*route(), entry(110, "east", None, "ap", bits=30)]
    assert kinds(late, ended, (100, FADED)) == ["capacity"]
    assert kinds(late, ended, (100, MOVED)) == ["table"]
    assert kinds(route(bits=101)[1:2], []) == ["capacity"]


BACKUP = [entry(110, "west", None, "ap"), entry(110, "core", "west", None)]


def test_after_a_failover_the_sla_is_judged_on_its_new_route():
    spans, states = [span(0, 100, True), span(112)], [(100, NETWORK, ("ap",)), (105, MOVED)]
    assert faults([*route(), *BACKUP], spans, *states) == []
    assert kinds(route(), spans, *states) == ["unstable"] * 2


def test_only_working_links_can_collide():
    half, moved = (but("ap", network, duplex="half") for network in (NETWORK, MOVED))
    turned = [*route(), entry(120, "ap", None, "x")]
    assert kinds(turned, [], first=half) == ["duplex"]
    assert faults(turned, [], (100, half, ("ap",)), first=half) == []
    assert faults(turned, [], (100, moved), first=half) == []
    early = [*route(), entry(90, "west", "ap", None), *idle(103, "west")]
    assert "duplex" in kinds(early, [], (100, moved), first=half)

    relay = but("east", duplex="half")
    turned = [*route(), entry(120, "core", None, "east")]
    assert kinds(turned, [], first=relay) == ["duplex"]
    assert faults(turned, [], (100, relay, ("ap",)), first=relay) == []
    assert faults(turned, [], (100, but("ap", relay, parent="west")), first=relay) == []
    assert kinds(turned, [], (100, relay, ("ap",)), (200, relay), first=relay) == ["duplex"]


def test_a_node_that_becomes_half_duplex_has_until_its_cells_switch():
    cells, half = [*route(), entry(50, "ap", None, "x")], (100, but("ap", duplex="half"))
    assert faults([*cells, entry(110, "ap", "x", None)], [], half) == []
    assert kinds([*cells, entry(112, "ap", "x", None)], [], half) == ["duplex"]
    elsewhere = (101, but("ap", MOVED, duplex="half"))
    west = [entry(0, "west", None, "ap"), entry(108, "ap", "x", None)]
    assert "duplex" in kinds([cells[-1], *west], [], half, elsewhere)
    unmended = [entry(102, "ap", None, "x"), entry(104, "east", None, "ap")]
    assert kinds([*cells, *unmended, entry(110, "ap", "x", None)], [], half) == ["duplex"]


def test_a_history_may_be_pruned_in_the_middle_of_a_fade_or_a_reload():
    def pruned(*spans):
        return replace(history(route(), spans), networks=(NetworkEntry(100, FADED),))

    assert slotwheel.verify(pruned()).ok
    assert slotwheel.verify(pruned(span(103, 110))).ok
    assert not slotwheel.verify(pruned(span(103, 111))).ok
    assert not slotwheel.verify(pruned(span(20, 90))).ok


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


def test_a_management_channel_is_a_span_like_any_other():
    network = replace(NETWORK, management=Management(rate_bps=10, deadline_ns=SECOND))
    slices = {"west": {"management:west": 10}}
    cells = [CellEntry(0, Cell("core", ("west",), slices, slices))]
    spans = [FlowSpan("management:west", 0)]
    assert faults(cells, spans, first=network) == []
    for weaker in ({"downlink_capacity_bps": 11}, {"parent": "east"}):
        assert faults(cells, spans, (100, but("west", network, **weaker)), first=network) != []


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


def test_what_earlier_terms_left_queued_delays_the_later_ones():
    # The first link is silent for 20 slots, and never catches up.
    cells = [*route(), *idle(20, "ap"), entry(40, "ap", "x", None)]
    patient = span(0, 50, deadline_ns=60 * SECOND)
    assert kinds(cells, [patient, span(50)]) == ["late"]
    assert kinds(cells, [patient, span(60)]) == ["late"]
    assert faults(cells, [patient, span(70)]) == []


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


def test_a_bridge_is_a_table_that_ran_once_through():
    cells = History(
        [entry(0, "ap", "x", None), entry(1, "ap", "x", None), entry(2, "ap", "x"), *idle(3, "ap")]
    )
    assert [cells.is_bridging("ap", slot, slot + 1, 99) for slot in range(3)] == [
        False,
        False,
        True,
    ]


def test_a_rise_is_put_off_once_and_a_fall_not_at_all():
    def owed(*series):
        return with_rises_put_off([(0, 5), *series], 3, lambda slot: slot + 10)

    assert owed((20, 7), (40, 6)) == [(3, 5), (30, 7), (40, 6)]
    assert owed((20, 7), (25, 4)) == [(3, 5), (25, 4)]
    assert owed((20, 7), (25, 8)) == owed((20, 7), (30, 8)) == [(3, 5), (30, 8)]


def test_the_command_reads_a_history_from_a_file_or_a_pipe(tmp_path):
    def text(*parts, **more):
        return json.dumps(files.timeline_json(history(*parts, **more)))

    failover = text([*route(), *BACKUP], [span(0, 100, True), span(112)], (105, MOVED))
    for result in (
        run("verify", "-", stdin=failover),
        run("verify", saved(tmp_path, "h", failover)),
    ):
        assert result.exit_code == 0
        assert result.stdout.startswith("Proven: the timeline carries 1 SLA on time")
    late = run("verify", "-", "--json", stdin=text(route(), [span()], (100, FADED)))
    assert (late.exit_code, json.loads(late.stdout)["violations"][0]["sla"]) == (1, "x")
    lossy = text(route(bits=60), [span(deadline_ns=12 * SECOND)], first=but("ap", loss=0.01))
    assert "late share" in run("verify", "-", stdin=lossy).stdout
    (sla,) = json.loads(run("verify", "-", "--json", stdin=lossy).stdout)["slas"]
    assert 0 < sla["late_share"] < 1e-4


@pytest.mark.parametrize("rest", ['"flows": []', '"admitted": []'])
def test_the_command_says_what_else_it_needs(rest):
    result = run("verify", "-", stdin=f'{{"slot_ns": 1000, "cells": [], {rest}}}')
    assert result.exit_code == 2
    assert "give the network and the SLAs before it" in result.stderr
    assert "give a history alone" in run("verify", "network.yaml", "plan.json").stderr
