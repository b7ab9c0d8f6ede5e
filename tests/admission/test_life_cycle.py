"""An SLA's life: expiry, release, renewal and new terms."""

from dataclasses import replace

import pytest

from slotwheel.model import FlowSpan, InputError
from tests.support.histories import KBPS, SLOT_NS, Air, Release, Submit, flow_of, network_of, play
from tests.support.proofs import verify_cells, verify_timeline

NETWORK = network_of({"a": ("core", 100), "b": ("core", 100)})
CAMERA = flow_of(NETWORK, "camera", "a", 60, 30)


def admitted(outcome):
    return [admission.id for admission in outcome.admitted]


def played(*events):
    result = play(NETWORK, events)
    assert verify_timeline(NETWORK, result.flows, result.timeline).ok
    return result


def test_an_expiry_frees_its_share_once_its_data_is_delivered():
    brief = flow_of(NETWORK, "brief", "a", 90, 30, duration_ns=100 * SLOT_NS)
    result = played(Submit(0, (brief,)), Submit(99, (CAMERA,)), Submit(100, (CAMERA,)))
    assert list(map(admitted, result.outcomes)) == [["brief"], [], ["camera"]]
    assert result.timeline.flows == (FlowSpan("brief", 0, 100), FlowSpan("camera", 130))


def test_a_release_ends_the_span_and_leaves_the_network_idle():
    result = played(Submit(0, (CAMERA,)), Release(50, ("camera", "unknown")))
    assert result.timeline.flows == (FlowSpan("camera", 0, 50),)
    assert (result.live.cells, result.live.promises) == ({}, {})


def test_a_batch_sent_twice_is_harmless_but_other_terms_conflict():
    result = played(Submit(0, (CAMERA,)), Submit(9, (CAMERA,)))
    assert (admitted(result.outcomes[1]), result.outcomes[1].changed_cells) == (["camera"], ())
    assert len(result.timeline.flows) == 1
    with pytest.raises(InputError, match="already in force with another deadline"):
        played(Submit(0, (CAMERA,)), Submit(9, (replace(CAMERA, deadline_slots=9),)))


def test_a_renewal_needs_no_switch_even_where_cells_are_held():
    air = Air(NETWORK)
    air.admit([CAMERA])
    renewed = replace(CAMERA, duration_slots=500, utility=2)
    change = air.plan([renewed], held={"core": "silent"})
    assert (change.steps, change.pauses) == ((), {})
    assert change.admitted["camera"].flow == renewed


def test_new_terms_reuse_the_old_share_and_follow_with_no_pause():
    faster = flow_of(NETWORK, "camera", "a", 90, 30)
    result = played(Submit(0, (CAMERA,)), Submit(100, (faster,), replace=True))
    old, new = result.timeline.flows
    assert ([flow.rate_bits for flow in result.flows], old.until_slot) == ([60, 90], new.from_slot)
    assert result.live.promises["camera"].replaced == ()


def test_lower_terms_free_the_difference():
    slower, other = flow_of(NETWORK, "camera", "a", 10, 30), flow_of(NETWORK, "x", "b", 80, 30)
    result = played(
        Submit(0, (CAMERA,)),
        Submit(50, (other,)),
        Submit(100, (slower,), replace=True),
        Submit(500, (other,)),
    )
    assert list(map(admitted, result.outcomes[1:])) == [[], ["camera"], ["x"]]


def test_an_sla_that_moves_needs_no_pause_if_its_routes_share_no_link():
    small = flow_of(NETWORK, "camera", "a", 10, 30)
    air = Air(NETWORK)
    air.admit([small])
    change = air.admit([replace(small, node="b")])
    assert (list(change.admitted), change.pauses) == (["camera"], {})
    air.carry_out(air.plan(superseded=["camera"]))
    assert set(air.live.cells) == {"b", "core"}


def test_rejected_terms_leave_the_old_in_force():
    too_fast = flow_of(NETWORK, "camera", "a", 101, 30)
    result = played(Submit(0, (CAMERA,)), Submit(100, (too_fast,), replace=True))
    assert "its old terms stay" in result.outcomes[1].rejected[0].reason
    assert (result.flows[0].rate_bits, result.timeline.flows) == (60, (FlowSpan("camera", 0),))


def test_new_terms_whose_switch_fails_leave_the_old_in_force():
    air = Air(NETWORK)
    air.admit([CAMERA])
    change = air.plan([flow_of(NETWORK, "camera", "a", 90, 30)])
    air.carry_out(change, happens=lambda switch: switch.new.parent == "a")
    assert air.live.promises["camera"].flow == CAMERA
    assert not air.violations()


@pytest.mark.parametrize(("before", "after"), [((10, 1000), (10, 25)), ((10, 25), (40, 1000))])
def test_new_terms_may_change_the_capacity_of_the_device(before, after):
    def terms(rate, bits):
        return flow_of(NETWORK, "x", "a", rate, 30, capacity_bps=bits * KBPS)

    others = tuple(flow_of(NETWORK, f"other{n}", "a", 1, 30) for n in range(3))
    result = played(
        Submit(0, (terms(*before), *others)), Submit(99, (terms(*after),), replace=True)
    )
    assert "x" in admitted(result.outcomes[1])
    assert verify_cells(NETWORK, [terms(*after), *others], result.live.cells.values()).ok
