"""The controller and agents together, under every fault that the simulation can deal."""

from dataclasses import replace

import pytest

from slotwheel.calculus.entries import Timed, timed
from slotwheel.model import Backup
from slotwheel.service.core.agents import configs
from slotwheel.service.core.effects import SECOND, Wait
from slotwheel.service.core.jobs import moving, rollout
from slotwheel.service.core.link_states import LinkStates
from slotwheel.service.views import Outcome
from slotwheel_agent import decisions
from slotwheel_agent.drivers.base import Limits
from slotwheel_api.v1.agent_pb2 import LinkReport
from tests.support.simulation import judge
from tests.support.simulation.outages import OutageStory
from tests.support.simulation.scenarios import (
    MBPS,
    CrowdedStory,
    Story,
    TwoWayStory,
    sla,
    tree,
    with_node,
)
from tests.support.simulation.world import Faults, World

MESSAGES = Faults(loss=0.02, delay=0.1, repeat=0.1)
CRASHES = Faults(crash=0.01)
SLOW_AND_UNWILLING = Faults(delay=0.3, refusal=0.05)
EVERYTHING = Faults(loss=0.01, delay=0.05, repeat=0.05, crash=0.005, refusal=0.02)
WEATHER = (MESSAGES, CRASHES, SLOW_AND_UNWILLING, EVERYTHING)


KINDS = {
    "migrations": CrowdedStory,
    "both ways": TwoWayStory,
    "whole machines": lambda plot, seed: Story(plot, seed).with_mishaps(),
    "links": OutageStory,
    "handovers": lambda plot, seed: TwoWayStory(plot, seed).with_more_changes(),
    "handovers in outages": lambda plot, seed: OutageStory(plot, seed).with_more_changes(),
}


def play(plot, seeds, kind=Story):
    stories = []
    for seed in seeds:
        try:
            stories.append(kind(plot, seed).play(WEATHER[seed % len(WEATHER)]))
            stories[-1].check()
        except AssertionError as error:
            error.add_note(f"plot {plot}, seed {seed}")
            raise
    return stories


def replies_of(stories):
    replies = (reply for story in stories for reply in story.world.replies.values())
    return [reply for reply in replies if isinstance(reply, Outcome)]


def events_of(stories):
    return {event.kind for story in stories for event in story.world.events}


def play_plots(kind, plots, seeds_each):
    return [
        story
        for plot in plots
        for story in play(plot, range(plot * seeds_each, (plot + 1) * seeds_each), KINDS[kind])
    ]


@pytest.mark.parametrize("plot", range(20))
def test_faults_break_no_promise(plot):
    assert not Story(plot).play().check(), "without faults, no node holds back"
    play(plot, range(10 * plot, 10 * plot + 10))


@pytest.mark.long
@pytest.mark.parametrize("plot", range(20, 60))
def test_faults_break_no_promise_in_thousands_of_runs(plot):
    play(plot, range(50 * plot, 50 * plot + 50))


def test_faults_in_migrations_break_no_promise():
    assert any(len(reply.steps) > 2 for reply in replies_of(play_plots("migrations", range(5), 1)))


def test_faults_break_no_promise_in_either_direction():
    stories = play_plots("both ways", range(5), 1)
    terms = [flow for story in stories for flow in story.world.disk.terms.values()]
    kinds = {(bool(flow.rate_bits), bool(flow.downlink_rate_bits)) for flow in terms}
    assert kinds == {(True, False), (False, True), (True, True)}


def test_faults_in_renewals_and_handovers_break_no_promise():
    stories = play_plots("handovers", range(5), 1)
    assert any(s.held_until_slot for story in stories for s in story.world.disk.spans.values())


def test_two_controllers_partitions_foreign_stores_and_clock_steps_break_no_promise():
    stories = play_plots("whole machines", range(4), 4)
    assert {"foreign_store", "stale_store", "clock_doubted"} <= events_of(stories)


def test_no_sla_shows_as_active_on_a_link_that_has_failed_it():
    stories = play_plots("links", range(8), 1)
    assert {"degrade", "failover", "recover"} <= events_of(stories)
    assert any(story.looks_at_failed_links for story in stories)


def test_a_backup_that_fades_while_the_move_to_it_is_planned_is_not_overfilled():
    world = World(with_node(tree(), "ap-1", backups=(Backup("core", capacity_bps=20 * MBPS),)))
    world.submit([sla("a", mbps=8)])
    agent, solves = world.agents["ap-1"], world.solves
    agent.notice("relay", LinkReport(is_silent=True))
    world.run(until=lambda: world.solves > solves)
    agent.notice("core", LinkReport(capacity_bps=5 * MBPS))
    seen = set()
    world.run(10, until=lambda: seen.update(world.states().values()))
    assert agent.config.parent == "core" and "active" not in seen


def test_networks_are_recorded_in_their_order_across_a_restart():
    world = World(tree())
    world.submit([sla("a", "ap-3")])
    world.controller.context.ledger.settle_at(world.slot + 5000)
    world.ask_to_reload(with_node(tree(), "ap-2", capacity_bps=5 * MBPS))
    world.run(until=lambda: max(world.disk.networks) > world.slot)
    world.kill()
    world.start_controller()
    world.run(until=lambda: world.controller and world.agents["core"].has_reported_for(0))
    world.agents["core"].notice("ap-3", LinkReport(is_silent=True))
    world.run(20)
    *_, last = sorted(world.disk.networks.items())
    assert last[1].down == ("ap-3",)


def test_a_network_is_not_recorded_before_the_last_report_that_it_holds():
    world = World(tree())
    world.submit([sla("a"), sla("b", "ap-3")])
    world.ask(lambda context: (yield Wait(context.clock.now_ns + 2 * SECOND)))
    world.agents["core"].notice("relay", LinkReport(is_silent=True))
    world.run(1)
    faded = world.slot
    world.agents["core"].notice("ap-3", LinkReport(capacity_bps=12 * MBPS))
    world.run(10)
    assert faded <= sorted(world.disk.networks)[1] and world.states()["b"] == "active"
    assert world.disk.spans[min(world.disk.spans)].until_slot <= faded - 990


@pytest.mark.parametrize(("refusals", "degraded"), [(1, set()), (2, {"a"})])
def test_slas_on_a_weakened_link_are_stopped_if_its_cell_twice_refuses(refusals, degraded):
    world, reasons = World(tree()), ["no"] * refusals
    world.submit([sla("a", mbps=4), sla("b", "ap-2"), sla("c", "ap-3")])
    world.run(10)
    world.agents["relay"].refuse = lambda step: (
        isinstance(step, decisions.Stage) and step.config.cell[1:] and reasons and reasons.pop()
    )
    world.reload(with_node(tree(), "ap-1", capacity_bps=6 * MBPS))
    world.run()
    assert {span.id for span in world.disk.spans.values() if span.is_cut_off} == degraded
    assert set(world.states().values()) == {"active"} and not reasons
    judge.check_recorded(world)


def test_new_terms_that_a_degraded_sla_never_got_are_not_recorded_as_its_old_ones():
    world = World(tree())
    world.submit([sla("a", "ap-3")])
    world.agents["core"].notice("ap-3", LinkReport(is_silent=True))
    world.run(1)
    ticket = world.ask_to_submit([sla("a", "ap-1")], replace=True)
    world.run(until=lambda: world.states() == {"a": "pending"})
    world.agents["ap-1"].cut_off = True
    assert world.reply(ticket).rejected
    (status,) = world.status().slas
    assert (status.node, status.state) == ("ap-3", "degraded") and status.availability < 0.01
    judge.check_recorded(world)


def test_a_fade_is_judged_against_a_table_whose_answer_is_lost():
    world = World(tree())
    world.submit([sla("old", "ap-3")])
    core = world.agents["core"]
    world.ask_to_submit([sla("new", "ap-3", mbps=8)])
    world.run(until=lambda: "core" in world.controller.context.ledger.proposals)
    core.refuse = lambda step: setattr(core, "cut_off", isinstance(step, decisions.Commit))
    world.run(1)
    assert "new" in judge.cell_on_air(world, "core").slices["ap-3"]
    world.agents["ap-3"].notice("core", LinkReport(capacity_bps=5 * MBPS))
    world.run(0.01)
    assert world.states() == {"old": "degraded"}


def test_the_last_data_of_a_released_sla_is_owed_nothing_once_its_link_dies():
    world = World(tree())
    world.submit([sla("released", "ap-3", ms=2000)])
    world.release("released")
    world.submit([sla("other")], dry_run=True)
    assert not world.controller.context.ledger.promises
    world.agents["core"].notice("ap-3", LinkReport(is_silent=True))
    world.run(10)
    assert [span.is_cut_off for span in world.disk.spans.values()] == [True]
    judge.check_recorded(world)


@pytest.mark.system
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_story_many_more_times(kind):
    play_plots(kind, range(16), 4)


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_story_a_thousand_times(kind):
    play_plots(kind, range(16, 266), 4)


# Running SLAs, and one that fits only once they have moved in several steps.
MIGRATIONS = {
    "half": ([sla("old", mbps=3, ms=8)], sla("new", "ap-2", mbps=3, ms=14)),
    "full": (
        [sla("a", "ap-2", 2, 10), sla("b", mbps=4, ms=14), sla("c", ms=8), sla("d", mbps=4, ms=6)],
        sla("new", "ap-3", ms=14),
    ),
}


def migrating(duplex, gating):
    """A world that is about to migrate, and the ticket of the batch that asks for it."""
    world = World(tree(duplex=duplex), limits=dict.fromkeys(gating, Limits(gates_itself=True)))
    running, new = MIGRATIONS[duplex]
    for batch in (running[:2], running[2:]):
        if batch:
            world.submit(batch)
    world.run(1)
    return world, world.ask_to_submit([new])


def refuse_from(world, number, times):
    """Of all the steps that agents take from now on, refuse some. Returns a list of them all."""
    taken = []

    def refuse(step):
        taken.append(step)
        return number <= len(taken) - 1 < number + times and "no"

    for agent in world.agents.values():
        agent.refuse = refuse
    return taken


def strike(world, fault, number):
    if fault in ("one refusal", "refusals"):
        refuse_from(world, number, 1 if fault == "one refusal" else 5)
    else:
        world.before_step[world.steps + 1 + number] = {
            "controller": world.crash,
            "relay": lambda: world.crash("relay"),
            "frozen leader": lambda: world.freeze(8),
        }[fault]


def migrate_through(fault, duplex, gating=(), stride=1):
    world, ticket = migrating(duplex, gating)
    running, began, taken = world.states(), world.steps, refuse_from(world, 0, 0)
    outcome = world.reply(ticket)
    assert outcome.admitted and len(outcome.steps) > 3 and any(s.wait_slots for s in outcome.steps)
    for number in range(0, len(taken) if "refusal" in fault else world.steps - began, stride):
        world, ticket = migrating(duplex, gating)
        strike(world, fault, number)
        world.run()
        judge.check_safety(world, world.network)
        judge.check_one_leader(world)
        judge.check_history(world)
        judge.check_converged(world)
        assert running.items() <= world.states().items()
        assert sorted(name for name, _ in world.disk.spans if name != "new") == list(running)
        if isinstance(reply := world.replies[ticket], Outcome) and reply.admitted:
            assert world.states()["new"] == "active"


FAULTS = ["controller", "relay", "frozen leader", "one refusal", "refusals"]


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_at_some_steps_of_a_migration(fault):
    migrate_through(fault, "half", stride=7 if "refusal" in fault else 23)


@pytest.mark.system
@pytest.mark.parametrize(
    ("fault", "duplex"),
    [*((fault, "half") for fault in FAULTS), ("controller", "full"), ("refusals", "full")],
)
def test_a_fault_at_every_step_of_a_migration(fault, duplex):
    migrate_through(fault, duplex, ("relay", "ap-1", "ap-2") if duplex == "half" else ())


def going_home():
    """A world in which ap-1 is on its backup, and its own link is about to count as up."""
    world = World(with_node(tree(), "ap-1", backups=(Backup("core", capacity_bps=20 * MBPS),)))
    world.submit([sla("moved", ms=60, downlink_rate_bps=MBPS), sla("other", "ap-2")])
    for report, seconds in ((LinkReport(is_silent=True), 1), (LinkReport(), 1.99)):
        world.agents["ap-1"].notice("relay", report)
        world.run(seconds)
    assert (world.agents["ap-1"].config.parent, world.states()["moved"]) == ("core", "active")
    return world


def go_home_through(fault, stride=1):
    world = going_home()
    began, taken = world.steps, refuse_from(world, 0, 0)
    world.run()
    assert judge.check_moves(world) == 1
    for number in range(0, len(taken) if "refusal" in fault else world.steps - began, stride):
        world = going_home()
        strike(world, fault, number)
        world.run()
        for check in (judge.check_moves, judge.check_recorded, judge.check_history):
            check(world)
        judge.check_converged(world)
        assert world.states() == {"moved": "active", "other": "active"}, number
        assert world.agents["ap-1"].config.parent == "relay", number
        assert [name for name, _ in world.disk.spans].count("other") == 1


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_at_some_steps_of_the_way_home(fault):
    go_home_through(fault, stride=7 if "refusal" in fault else 17)


@pytest.mark.system
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_at_every_step_of_the_way_home(fault):
    go_home_through(fault)


def test_the_judge_sees_a_move_that_an_agent_did_not_have(monkeypatch):
    monkeypatch.setattr(moving, "_first_unaware", lambda context, nodes: "")
    world = going_home()
    world.agents["relay"].refuse = lambda step: (
        isinstance(step, decisions.Stage) and step.config.move and "no"
    )
    world.run(5)
    with pytest.raises(AssertionError, match="relay is unaware"):
        judge.check_moves(world)


def second_batch(crash_step=None, victim=None):
    """A batch that reshapes cells under traffic, and changes one SLA's terms."""
    gates = dict.fromkeys(["relay", "ap-1"], Limits(gates_itself=True))
    world = World(tree(), limits=gates)
    world.submit([sla("old"), sla("changed", mbps=2)])
    began = world.steps
    if crash_step is not None:
        world.before_step[began + crash_step] = lambda: world.crash(victim)
    ticket = world.ask_to_submit([sla("new", "ap-2"), sla("changed", mbps=3)], replace=True)
    world.run(until=lambda: ticket in world.replies)
    return world, world.replies[ticket], world.steps - began


@pytest.mark.parametrize("victim", [None, "relay", "ap-1"], ids=["controller", "parent", "child"])
def test_a_crash_at_every_step_of_a_rollout(victim):
    _, reply, steps = second_batch()
    assert len(reply.admitted) == 2
    outcomes = set()
    for step in range(1, steps + 1):
        world, reply, _ = second_batch(step, victim)
        world.run()
        judge.check_safety(world, world.network)
        judge.check_history(world)
        judge.check_converged(world)
        told = {item.id for item in reply.admitted} if isinstance(reply, Outcome) else set()
        assert {"old", "changed", *told} <= world.states().keys()
        outcomes.add("new" in world.states())
    assert outcomes == {True, False}


def test_a_run_repeats_exactly():
    one, other = (Story(3, seed=7).play(EVERYTHING).world for _ in range(2))
    assert (one.steps, one.disk.aired, one.disk.spans) == (
        other.steps,
        other.disk.aired,
        other.disk.spans,
    )


def test_the_judge_sees_a_collision_if_gating_children_are_not_warned(monkeypatch):
    for module in (configs, rollout):
        monkeypatch.setattr(module, "cautious_entries", lambda ledger, node: ())
    world = World(tree(), limits={node: Limits(gates_itself=True) for node in ("ap-1", "ap-2")})
    world.submit([sla("old")])
    world.agents["ap-1"].refuse = lambda step: isinstance(step, decisions.Save) and "no"
    world.submit([sla("new", "ap-2")])
    with pytest.raises(AssertionError, match="share a slot"):
        judge.check_safety(world, world.network)


def test_the_judge_sees_late_data_if_a_switch_skips_its_drain(monkeypatch):
    world = World(tree())
    world.submit([sla("old", ms=16)])
    monkeypatch.setattr(rollout, "timed", lambda switch, slot: starved(timed(switch, slot).entries))

    def starved(planned):
        first = planned[0]
        idle = replace(first, cell=replace(first.cell, table=(None,), slices={}))
        last = replace(planned[-1], from_slot=first.from_slot + 48)
        return Timed((idle, last), last.from_slot)

    world.submit([sla("new", "ap-2")])
    with pytest.raises(AssertionError, match="late"):
        judge.check_safety(world, world.network)


def test_the_judge_sees_an_active_sla_on_a_dead_link_if_reports_are_ignored(monkeypatch):
    monkeypatch.setattr(LinkStates, "hear", lambda *_: None)
    with pytest.raises(AssertionError, match="active on"):
        play_plots("links", range(8), 1)


def test_the_judge_sees_a_parent_that_commits_too_late(monkeypatch):
    monkeypatch.setattr(decisions, "_check_time", lambda order, now: None)
    world = World(tree())
    world.run(1)

    def slow_to_save(step):
        world.agents["relay"].step_ns = 10**9 if isinstance(step, decisions.Save) else 10**6

    world.agents["relay"].refuse = slow_to_save
    world.submit([sla("new")])
    with pytest.raises(AssertionError):
        judge.check_history(world)
