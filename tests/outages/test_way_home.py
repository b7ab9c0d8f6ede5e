"""A node leaves its backup under traffic, and no SLA is stopped, late or short of a bit."""

import random
from collections import Counter
from dataclasses import replace

import pytest

import slotwheel
from slotwheel import Backup, LinkState, Management, Node
from slotwheel.cli.emulation import link_events, node_configs
from slotwheel.service.core.virtual import VirtualNetwork
from slotwheel_agent.emulator.virtual import VirtualForest
from slotwheel_api.v1.agent_pb2 import LinkReport
from tests.support.full_histories import live_on, random_network, random_sla
from tests.support.outages import (
    MBPS,
    MS,
    NETWORK,
    active,
    assert_history_holds,
    declare,
    now,
    parent,
    sla,
    slas,
    spans_of,
    wait,
)

SILENT, HEARD = LinkReport(is_silent=True), LinkReport()
TWO_WAY = sla("a", "ap-1", downlink_rate_bps=9 * MBPS)


def fail_over(virtual, batch):
    virtual.submit(batch)
    wait(virtual, 1)
    virtual.report_links("ap-1", {"east": SILENT})
    wait(virtual, 1)
    assert parent(virtual, "ap-1") == "west"


def mend(virtual):
    virtual.report_links("ap-1", {"east": HEARD})
    wait(virtual, 10)


def moved(virtual):
    return [span for span in virtual.timeline().flows if span.held_until_slot]


def assert_every_bit_arrives(virtual, network):
    """On the emulator, with every source sending all that it may around the moves."""
    timeline, flows = virtual.timeline(), [flow for _, _, flow in virtual.spans()]
    configs, events = node_configs(network, timeline, flows), link_events(network, timeline, flows)
    forest, spans = VirtualForest(configs, window_slots=25, events=events), moved(virtual)
    forest.run(min(s.from_slot for s in spans) - 200, max(s.held_until_slot for s in spans) + 200)
    forest.drain()
    assert not forest.clashes
    for name in {span.id for span in spans}:
        tally = forest.counters.up[name] + forest.counters.down[name]
        assert tally.kept_promise and tally.delivered_bits == tally.entered_bits > 0, name
    return forest.counters


def test_a_node_goes_home_by_itself_and_its_slas_run_on(virtual):
    fail_over(virtual, [TWO_WAY, sla("b", "ap-2"), sla("c", "ap-3")])
    outage = 1 - slas(virtual)["a"].availability
    mend(virtual)
    assert (parent(virtual, "ap-1"), now(virtual).alarms) == ("east", ())
    _, away, home = spans_of(virtual, "a")
    assert away.until_slot == home.from_slot < home.held_until_slot and not away.is_cut_off
    assert (1 - slas(virtual)["a"].availability) * 12 == pytest.approx(outage * 2, rel=0.01)
    ledger = virtual.context.ledger
    assert "ap-1" not in ledger.cell("west").table
    assert (ledger.head.move, ledger.unsettled) == (None, set())
    assert_every_bit_arrives(virtual, NETWORK)


@pytest.mark.parametrize("terms", [{"utility": 7}, {"rate_bps": 2 * MBPS}, {"node": "ap-2"}])
def test_an_sla_may_be_given_new_terms_after_its_move(virtual, terms):
    fail_over(virtual, [TWO_WAY])
    mend(virtual)
    assert virtual.submit([replace(TWO_WAY, **terms)], replace=True).admitted
    wait(virtual, 1)
    assert len(moved(virtual)) == 1 + ("node" in terms)
    assert_history_holds(virtual)
    assert_every_bit_arrives(virtual, NETWORK)


def test_a_handover_holds_new_data_for_as_long_as_old_data_may_be_on_its_way(virtual):
    for node in ("ap-1", "ap-2"):
        virtual.submit([replace(TWO_WAY, node=node)], replace=True)
        wait(virtual, 1)
    (span,), counters = moved(virtual), assert_every_bit_arrives(virtual, NETWORK)
    for tally in (counters.up["a"], counters.down["a"]):
        assert tally.worst_delay_slots > span.held_until_slot - span.from_slot + 1


def test_slas_that_the_backup_had_no_room_for_return_with_the_move(virtual):
    fail_over(virtual, [sla("a", "ap-1", 30, utility=5), sla("b", "ap-1", 80)])
    assert active(virtual) == {"a"}
    mend(virtual)
    assert active(virtual) == {"a", "b"} and [span.id for span in moved(virtual)] == ["a"]


def test_slas_that_were_given_most_of_their_deadlines_are_first_served_sooner():
    network = replace(
        NETWORK,
        packet_size_bits=12_000,
        management=Management(rate_bps=100_000, deadline_ns=100 * MS),
    )
    virtual = VirtualNetwork(network)
    fail_over(virtual, [sla(f"s{n}", "ap-1", 1, 30, burst_bits=40_000) for n in range(4)])
    assert any(each.delay_bound_slots > 15 for each in slas(virtual).values())
    mend(virtual)
    assert len(moved(virtual)) == 5 and parent(virtual, "ap-1") == "east"
    assert_history_holds(virtual)
    assert_every_bit_arrives(virtual, network)


def stays(virtual):
    """The reason that the alarm gives."""
    mend(virtual)
    (alarm,) = now(virtual).alarms
    assert (parent(virtual, "ap-1"), alarm.kind, alarm.node) == ("west", "on_backup", "ap-1")
    assert len(spans_of(virtual, "a")) == 2 and "a" in active(virtual)
    return alarm.text


def test_an_sla_that_needs_over_half_of_its_deadline_keeps_its_node_away(virtual):
    fail_over(virtual, [sla("a", "ap-1", ms=5)])
    cells = dict(virtual.context.ledger.cells)
    assert "the time or the room" in stays(virtual)
    assert virtual.context.ledger.cells == cells
    virtual.release(["a"])
    wait(virtual, 1)
    assert (parent(virtual, "ap-1"), now(virtual).alarms) == ("east", ())


@pytest.mark.parametrize("node", ["ap-1", "east", "west", "core"])
def test_a_driver_that_cannot_time_a_move_keeps_the_node_away(virtual, node):
    declare(virtual, node, sends_down=True)
    fail_over(virtual, [TWO_WAY])
    assert f"the driver of {node!r} cannot time a move" in stays(virtual)


def test_a_node_does_not_go_to_another_root_under_traffic():
    nodes = [node for node in NETWORK.nodes if node.id != "west"]
    virtual = VirtualNetwork(replace(NETWORK, nodes=(*nodes, Node("west"))))
    fail_over(virtual, [TWO_WAY])
    assert "different roots" in stays(virtual)


def test_an_operator_may_pause_the_slas_that_cannot_be_moved_as_they_run(virtual):
    fail_over(virtual, [sla("a", "ap-1", ms=5)])
    mend(virtual)
    assert virtual.set_links({"ap-1": None}) == {}
    assert (parent(virtual, "ap-1"), active(virtual)) == ("east", {"a"})
    _, away, home = spans_of(virtual, "a")
    assert away.until_slot < home.from_slot and not away.is_cut_off


def test_a_node_stays_while_its_slas_do_not_fit_at_home(virtual):
    fail_over(virtual, [sla("a", "ap-1", 40)])
    mend_weakly = {"ap-1": LinkState(capacity_bps=20 * MBPS)}
    virtual.report_links("ap-1", {"east": HEARD})
    assert virtual.set_links(mend_weakly) == {}
    assert (parent(virtual, "ap-1"), len(spans_of(virtual, "a"))) == ("west", 2)
    assert virtual.set_links({"ap-1": None}) == {}
    assert (parent(virtual, "ap-1"), len(moved(virtual))) == ("east", 1)


def away_and_back(seed):
    rng = random.Random(seed)
    network = random_network(rng)
    node = rng.choice(network.nodes[1:])
    others = [n.id for n in network.nodes if node.id not in network.routes[n.id]]
    backups = tuple(
        Backup(name, capacity_bps=node.capacity_bps) for name in others if name != node.parent
    )
    nodes = (replace(n, backups=backups[-1:] if n is node else ()) for n in network.nodes)
    virtual = VirtualNetwork(network := replace(network, nodes=tuple(nodes)))
    deadlines = rng.choice([(12, 25, 60), (30, 60, 120), (60, 120)])
    virtual.submit(
        [random_sla(rng, network, f"s{n}", deadlines) for n in range(rng.randint(3, 14))]
    )
    for report in (SILENT, HEARD):
        virtual.run_until(virtual.slot + 500)
        virtual.report_links(node.id, {node.parent: report})
    virtual.run_until(None)
    return virtual, network


def assert_moves_hold(seeds, *, and_later=False):
    seen = Counter()
    for seed in seeds:
        virtual, network = away_and_back(seed)
        proof = slotwheel.verify(virtual.timeline())
        assert proof.ok, (seed, proof.violations)
        is_lossy = any(node.loss for node in network.nodes)
        if moved(virtual) and not is_lossy:
            assert_every_bit_arrives(virtual, network)
        kind = "lossy" if is_lossy else "half" if any(n.duplex for n in network.nodes) else "plain"
        seen[kind] += bool(moved(virtual))
        seen["stayed"] += bool(virtual.context.ledger.on_backups())
        if and_later and moved(virtual):
            live_on(random.Random(seed), virtual, network, (30, 60, 120), list(slas(virtual)))
            proof = slotwheel.verify(virtual.timeline())
            assert proof.ok, (seed, proof.violations)
    return seen


def test_random_moves_keep_every_promise():
    assert all(assert_moves_hold(range(12)).values())


@pytest.mark.long
def test_many_more_random_moves_and_the_lives_after_them_keep_every_promise():
    assert all(assert_moves_hold(range(12, 300), and_later=True).values())


def assert_handovers_hold(seeds):
    held = 0
    for seed in seeds:
        rng = random.Random(seed)
        network = random_network(rng)
        virtual = VirtualNetwork(network)
        virtual.submit([random_sla(rng, network, f"s{n}", (30, 60, 120)) for n in range(3)])
        for _ in range(4):
            virtual.run_until(virtual.slot + rng.choice([25, 30, 200]))
            running = (each.terms for each in slas(virtual).values())
            elsewhere = [replace(each, node=rng.choice(network.nodes).id) for each in running]
            virtual.submit(elsewhere, replace=True)
        virtual.run_until(None)
        proof = slotwheel.verify(virtual.timeline())
        assert proof.ok, (seed, proof.violations)
        if moved(virtual) and not any(node.loss for node in network.nodes):
            assert_every_bit_arrives(virtual, network)
        held += len(moved(virtual))
    assert held


def test_random_handovers_keep_every_promise():
    assert_handovers_hold(range(6))


@pytest.mark.long
def test_many_more_random_handovers_keep_every_promise():
    assert_handovers_hold(range(6, 300))
