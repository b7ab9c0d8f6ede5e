from dataclasses import replace

import pytest

from slotwheel.model import (
    Admission,
    Cell,
    CellEntry,
    Flow,
    FlowSpan,
    Network,
    Node,
    Plan,
    Timeline,
)
from tests.support.proofs import verify_cells, verify_plan, verify_timeline

NETWORK = Network(
    slot_ns=10**9,
    nodes=(Node("root"), Node("ap", "root", capacity_bps=80, access_capacity_bps=80)),
)
FLOW = Flow("f", "ap", "device", rate_bits=10, burst_bits=10, deadline_slots=10, link_bits=80)


def every(gap, sender, parent, *, offset=0, bits=None):
    table = tuple(sender if slot == offset else None for slot in range(gap))
    return Cell(parent, table, {sender: {"f": 10 * gap if bits is None else bits}})


ACCESS, UPLINK = every(2, "device", "ap"), every(8, "ap", "root")


def kinds(proof):
    return [violation.kind for violation in proof.violations]


def test_a_plan_with_no_slack_passes():
    proof = verify_cells(NETWORK, [FLOW], [ACCESS, UPLINK])
    assert proof.ok
    assert (proof.delays["f"].slots, proof.delays["f"].hops) == (10, (2, 8))


@pytest.mark.parametrize(
    ("uplink", "kind", "words"),
    [
        (every(8, "ap", "root", bits=79), "unstable", "brings 80 bits and may send 79"),
        (every(8, "ap", "root", bits=81), "capacity", "81 bits, and it moves 80"),
        (replace(UPLINK, table=(None,) * 8), "unstable", "no grant"),
        (replace(UPLINK, table=()), "unstable", "no grant"),
        (replace(UPLINK, slices={}), "unstable", "no slice"),
        (replace(UPLINK, slices={"ap": {"f": 90, "g": -10}}), "capacity", "negative"),
        (replace(UPLINK, table=("ap", "device", *[None] * 6)), "table", "neither a child"),
        (replace(UPLINK, table=UPLINK.table * 513), "table", "max_table_slots"),
        (replace(UPLINK, table=("ap", None, None, None, "ap", *[None] * 11)), "late", "past its"),
    ],
)
def test_each_fault_is_named(uplink, kind, words):
    (violation,) = verify_cells(NETWORK, [FLOW], [ACCESS, uplink]).violations
    assert violation.kind == kind
    assert words in violation.message


def test_a_cell_needs_one_table_and_a_node():
    proof = verify_cells(NETWORK, [FLOW], [ACCESS, UPLINK, UPLINK, Cell("ghost")])
    assert kinds(proof) == ["table", "table"]


def test_half_duplex_forbids_sending_while_receiving():
    half = replace(NETWORK, duplex="half")
    assert kinds(verify_cells(half, [FLOW], [ACCESS, UPLINK])) == ["duplex"]
    assert verify_cells(half, [FLOW], [ACCESS, every(8, "ap", "root", offset=3)]).ok


@pytest.mark.parametrize(
    "change",
    [
        {"slot_ns": 5},
        {"utility": 2},
        {"admitted": (Admission("f", 9),)},
        {"admitted": (Admission("f", 10), Admission("f", 10))},
        {"admitted": (Admission("f", 10), Admission("stranger", 10))},
    ],
)
def test_a_plans_false_claims_are_caught(change):
    plan = Plan(
        slot_ns=10**9,
        utility=1,
        upper_bound=1,
        admitted=(Admission("f", 10),),
        rejected=(),
        cells=(ACCESS, UPLINK),
    )
    proof = verify_plan(NETWORK, [FLOW], plan)
    assert (proof.ok, proof.delays["f"].exact) == (True, True)
    assert kinds(verify_plan(NETWORK, [FLOW], replace(plan, **change))) == ["claim"]


def test_each_sla_has_its_own_delay_though_their_slices_are_alike():
    cells = [
        replace(cell, slices={peer: {"f": 40, "g": 40}})
        for peer, cell in (("device", ACCESS), ("ap", every(4, "ap", "root")))
    ]
    for terms, kind in (({"burst_bits": 99}, "late"), ({"rate_bits": 11}, "unstable")):
        proof = verify_cells(NETWORK, [FLOW, replace(FLOW, id="g", **terms)], cells)
        assert [(each.kind, each.sla) for each in proof.violations] == [(kind, "g")]


def test_tables_that_seldom_repeat_together_get_the_safe_bound():
    wide = Network(
        slot_ns=10**9,
        nodes=(Node("root"), Node("ap", "root", capacity_bps=10**5, access_capacity_bps=10**5)),
    )
    flow = replace(FLOW, deadline_slots=9000, link_bits=10**5)
    cells = [every(4093, "device", "ap"), every(4091, "ap", "root")]
    timeline = Timeline(
        slot_ns=10**9, cells=tuple(CellEntry(0, cell) for cell in cells), flows=(FlowSpan("f", 0),)
    )
    for proof in verify_cells(wide, [flow], cells), verify_timeline(wide, [flow], timeline):
        assert proof.ok
        assert (proof.delays["f"].slots, proof.delays["f"].exact) == (4093 + 4091, False)


def test_amounts_past_64_bits_do_not_wrap():
    huge = replace(FLOW, rate_bits=10**18, burst_bits=10**18, link_bits=10**20)
    alone = Network(slot_ns=10**9, nodes=(Node("ap", access_capacity_bps=1),))
    cell = every(8, "device", "ap", bits=8 * 10**18)
    assert verify_cells(alone, [huge], [cell]).delays["f"].slots == 8


def swapped(*gap_pairs, start=0, apart=800):
    cells = [
        CellEntry(start + number * apart, cell)
        for number, (access, uplink) in enumerate(gap_pairs)
        for cell in (every(access, "device", "ap"), every(uplink, "ap", "root"))
    ]
    return Timeline(slot_ns=10**9, cells=tuple(cells), flows=(FlowSpan("f", start),))


@pytest.mark.parametrize(("start", "apart"), [(0, 800), (8 * 10**12, 8 * 10**9)])
def test_swapping_safe_plans_at_once_is_late_for_good(start, apart):
    for gaps in (8, 2), (2, 2), (2, 8):
        assert verify_timeline(NETWORK, [FLOW], swapped(gaps, start=start)).ok
    timeline = swapped((8, 2), (2, 2), (2, 8), start=start, apart=apart)
    proof = verify_timeline(NETWORK, [FLOW], timeline)
    assert kinds(proof) == ["late"]
    assert (proof.delays["f"].slots, proof.delays["f"].exact) == (16, True)


def test_an_ended_sla_needs_its_slices_until_its_data_is_delivered():
    def retired_at(slot):
        base = swapped((2, 8))
        cells = (*base.cells, CellEntry(slot, Cell("root")))
        return replace(base, cells=cells, flows=(FlowSpan("f", 0, 100),))

    assert verify_timeline(NETWORK, [FLOW], retired_at(105)).ok
    assert kinds(verify_timeline(NETWORK, [FLOW], retired_at(104))) == ["late"]


def test_queues_carry_over_when_terms_change():
    timeline = replace(swapped((2, 8)), flows=(FlowSpan("f", 0, 7), FlowSpan("f", 7, 8)))
    starved = replace(
        timeline, cells=(timeline.cells[0], CellEntry(0, every(8, "ap", "root", bits=70)))
    )
    patient = replace(FLOW, deadline_slots=100)
    assert verify_timeline(NETWORK, [patient, FLOW], timeline).ok
    assert (
        verify_timeline(NETWORK, [patient, replace(FLOW, deadline_slots=9)], starved)
        .delays["f"]
        .slots
        == 10
    )


def test_half_duplex_counts_only_while_both_tables_are_on_the_air():
    half = replace(NETWORK, duplex="half")

    def moved(access_from, uplink_from):
        cells = (
            CellEntry(0, ACCESS),
            CellEntry(0, every(8, "ap", "root", offset=1)),
            CellEntry(access_from, every(2, "device", "ap", offset=1)),
            CellEntry(uplink_from, UPLINK),
        )
        return verify_timeline(half, [], Timeline(slot_ns=10**9, cells=cells, flows=()))

    assert moved(80, 80).ok
    assert moved(82, 87).ok
    assert kinds(moved(80, 88)) == ["duplex"]


def test_only_a_network_with_alignment_may_rest_on_phases():
    cells = [every(8, "device", "ap"), every(8, "ap", "root", offset=1)]
    proof = verify_cells(NETWORK, [FLOW], cells, exact=False)
    assert proof.ok
    assert (proof.delays["f"].slots, proof.delays["f"].hops) == (9, (1, 8))
    unaligned = verify_cells(replace(NETWORK, alignment=False), [FLOW], cells)
    assert (kinds(unaligned), unaligned.delays["f"].slots) == (["late"], 16)
