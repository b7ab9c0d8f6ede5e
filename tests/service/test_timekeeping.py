"""A controller whose own clock is the wrong one, in virtual time."""

import pytest

from slotwheel.service.core.effects import SECOND
from slotwheel.service.core.timekeeping import ClockDisputed
from tests.support.simulation import judge
from tests.support.simulation.scenarios import sla, tree
from tests.support.simulation.world import World

HOUR = 3600 * SECOND
either_way = pytest.mark.parametrize("error_ns", [HOUR, -HOUR], ids=["ahead", "behind"])


@pytest.fixture
def world():
    world = World(tree())
    world.submit([sla("timed", duration_ns=HOUR // 2)])
    return world


def check_unharmed(world):
    began_ns = world.now_ns
    assert world.submit([sla("later", "ap-2")]).admitted
    assert world.now_ns - began_ns < 4 * SECOND
    assert world.states()["timed"] == "active" and not world.alarms()
    judge.check_safety(world, world.network)
    judge.check_history(world)
    world.run(1800)
    assert "timed" not in world.states()
    judge.check_converged(world)


@either_way
def test_a_step_that_the_agents_did_not_make_is_ignored(world, error_ns):
    world.host.step_clock(error_ns)
    world.run(14)
    assert "jumped 3,600 s" in world.alarms()["clock"]
    assert world.submit([sla("meanwhile", "ap-3")]).admitted
    world.host.step_clock(0)
    world.run(1)
    kinds = [event.kind for event in world.events if event.kind.startswith("clock")]
    assert kinds == ["clock_doubted", "clock_trusted"]
    check_unharmed(world)


@either_way
@pytest.mark.parametrize("shares_host", [(), ("core",)])
def test_a_controller_that_starts_on_a_wrong_clock_ends_nothing(world, error_ns, shares_host):
    world.submit([sla("released", "ap-3")])
    world.release("released")
    world.kill()
    for node, agent in world.agents.items():
        agent.clock_error_ns = error_ns * (node in shares_host)
        agent.cut_off = node not in shares_host
    world.run(0.01)
    world.start_controller(clock_error_ns=error_ns)
    world.run(5)
    for agent in world.agents.values():
        agent.cut_off = False
    world.run(60)
    assert "most agents' clocks disagree" in world.alarms()["clock"]
    assert "timed" in world.states()
    with pytest.raises(ClockDisputed):
        world.release("timed")
    world.agents["core"].clock_error_ns = 0
    world.host.step_clock(0)
    world.run(1)
    check_unharmed(world)


def test_a_step_that_every_agent_made_is_followed(world):
    world.host.step_clock(HOUR)
    for agent in world.agents.values():
        agent.clock_error_ns = HOUR
        agent.report()
    world.run(2)
    assert not world.alarms() and not world.states()
    assert world.submit([sla("later")]).admitted


def test_small_corrections_are_followed_without_an_alarm(world):
    for step in range(1, 10):
        world.host.step_clock(step * 4_000_000)
        world.run(1)
    assert world.host.now_ns - world.now_ns == 36_000_000 and not world.alarms()


def test_slas_end_on_time_with_most_agents_away(world):
    world.kill()
    for node in ("ap-2", "ap-3", "core"):
        world.agents[node].kill()
    world.run(1800)
    world.start_controller()
    world.run(11)
    assert "expire" in {event.kind for event in world.events}
