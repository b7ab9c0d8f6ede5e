"""A history is judged by the network as it was: across fades, reloads and failovers."""

from dataclasses import replace

import pytest

import slotwheel
from slotwheel.model import Node
from slotwheel.verify.timeline.series import with_rises_put_off
from tests.support.timelines import (
    BACKUP,
    FADED,
    MOVED,
    NETWORK,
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


def test_data_on_its_way_when_a_link_fails_is_owed_nothing():
    cells, down = [*route(), *idle(100, "ap", "east", "core")], (100, NETWORK, ("ap",))
    assert faults(cells, [span(0, 100, True)], down) == []
    assert faults(cells, [span(0, 99)], down) == []
    assert kinds(cells, [span(0, 100)]) == ["late"]
    assert faults(cells, [span(0, 99), span(99, 100, True, rate_bps=5)]) == []


def test_data_that_was_due_before_the_link_failed_is_still_owed():
    assert kinds([*route(), *idle(90, "core")], [span(0, 100, True)]) == ["late"]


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


def test_an_entry_is_excused_by_no_later_network_and_by_no_entry_before_the_record():
    overfull = entry(99, "east", None, "ap")
    assert kinds([overfull], [], (100, NETWORK), first=FADED) == ["capacity"]
    assert faults([replace(overfull, from_slot=100)], [], (100, NETWORK), first=FADED) == []
    assert kinds([entry(-5, "east", "ap", bits=1), overfull], [], first=FADED) == ["capacity"]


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


def test_a_rise_is_put_off_once_and_a_fall_not_at_all():
    def owed(*series):
        return with_rises_put_off([(0, 5), *series], 3, lambda slot: slot + 10)

    assert owed((20, 7), (40, 6)) == [(3, 5), (30, 7), (40, 6)]
    assert owed((20, 7), (25, 4)) == [(3, 5), (25, 4)]
    assert owed((20, 7), (25, 8)) == owed((20, 7), (30, 8)) == [(3, 5), (30, 8)]


def test_a_route_must_still_reach_the_root_when_another_is_put_above_it():
    top = replace(NETWORK, nodes=(Node("top"), *NODES))
    longer = but("core", top, parent="top", capacity_bps=100)
    assert faults(route(), [span()], (100, top)) == []
    assert faults(route(), [span(0, 110)], (100, longer)) == []
    message = "from slot 110, 'core' is no longer a root, and the route of SLA 'x' ends there"
    assert faults(route(), [span(0, 111)], (100, longer)) == [("table", message)]


def test_a_device_has_the_capacity_of_its_terms_once_the_earlier_ones_have_ended():
    spans = [span(0, 100), span(100, capacity_bps=30)]
    assert kinds(route(bits=40), spans) == ["capacity"]
    assert faults([*route(bits=40), entry(95, "ap", "x", None, bits=30)], spans) == []
    falling = [span(0, 50), span(50, 100, capacity_bps=50), span(100, capacity_bps=30)]
    assert kinds(route(bits=40), falling) == ["capacity"]
    # Larger slices go on the air before the terms that need them begin.
    spans = [span(0, 100, capacity_bps=30), span(100)]
    assert faults([*route(), entry(95, "ap", "x", None, bits=40)], spans) == []
