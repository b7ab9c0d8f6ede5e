"""The controller and agents together, under every fault that the simulation can deal."""

from dataclasses import replace

import pytest

from slotwheel.calculus.entries import Timed, timed
from slotwheel.service.core import configs, rollout
from slotwheel.service.views import Outcome
from slotwheel_agent import decisions
from slotwheel_agent.drivers.base import Limits
from tests.support.simulation import judge
from tests.support.simulation.scenarios import Story, sla, tree
from tests.support.simulation.world import Faults, World

MESSAGES = Faults(loss=0.02, delay=0.1, repeat=0.1)
CRASHES = Faults(crash=0.01)
SLOW_AND_UNWILLING = Faults(delay=0.3, refusal=0.05)
EVERYTHING = Faults(loss=0.01, delay=0.05, repeat=0.05, crash=0.005, refusal=0.02)
WEATHER = (MESSAGES, CRASHES, SLOW_AND_UNWILLING, EVERYTHING)


def play(plot, seeds):
    for seed in seeds:
        try:
            Story(plot, seed).play(WEATHER[seed % len(WEATHER)]).check()
        except AssertionError as error:
            error.add_note(f"plot {plot}, seed {seed}")
            raise


@pytest.mark.parametrize("plot", range(20))
def test_faults_break_no_promise(plot):
    assert not Story(plot).play().check(), "without faults, no node holds back"
    play(plot, range(10 * plot, 10 * plot + 10))


@pytest.mark.system
@pytest.mark.parametrize("plot", range(20, 60))
def test_faults_break_no_promise_in_thousands_of_runs(plot):
    play(plot, range(50 * plot, 50 * plot + 50))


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
