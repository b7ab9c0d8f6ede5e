"""Nodes that gate themselves, when they die, are removed or move, in virtual time."""

from dataclasses import replace
from functools import partial

import pytest

from slotwheel.model import Backup, Cell, LinkState, ProofError
from slotwheel.model.live import Change, Live, Step, Switch
from slotwheel.service.core.context import Context
from slotwheel.service.core.effects import MS
from slotwheel.service.core.jobs.links import set_links
from slotwheel.verify import prove
from slotwheel_agent.drivers.base import Limits
from slotwheel_api.v1.agent_pb2 import LinkReport
from tests.support.simulation import judge
from tests.support.simulation.scenarios import MBPS, sla, tree, with_node
from tests.support.simulation.world import World

WITHOUT = replace(tree(), nodes=tuple(node for node in tree().nodes if node.id != "ap-2"))
MOVED = with_node(tree(), "ap-2", parent="core")
# It needs more than the half of the relay's slots that ap-1 has.
BIG = sla("big", mbps=12)


@pytest.fixture
def world():
    gates = Limits(gates_itself=True, notice_ns=300 * MS)
    world = World(tree(), limits=dict.fromkeys(tree().by_id, gates))
    assert (
        len(world.submit([sla("gold", mbps=4, utility=9), sla("b", "ap-2", mbps=8)]).admitted) == 2
    )
    return world


def sends(agent):
    return any(any(entry.table) for entry in agent.config.uplink[-1:])


def test_a_removed_node_is_told_to_stop_before_its_slots_are_reused(world):
    world.reload(WITHOUT)
    world.network, config = WITHOUT, world.agents["ap-2"].config
    assert (config.uplink, config.cell, config.sources, config.parent) == ((), (), (), "relay")
    assert world.submit([BIG]).admitted
    assert not world.alarms() and not world.controller.context.ledger.departures
    judge.check_no_collision(world)


@pytest.mark.parametrize("network", [WITHOUT, MOVED], ids=["removed", "moved"])
def test_a_node_that_leaves_unheard_keeps_its_slots_until_it_is_told(world, network):
    agent = world.agents["ap-2"]
    agent.kill()
    world.reload(network)
    world.release("b")
    world.crash()
    world.run(20)
    assert "`slotwheel link ap-2 --down`" in world.alarms()["slots_kept"]
    assert world.submit([BIG]).rejected and world.submit([sla("small")]).admitted
    agent.start()
    world.run(5)
    assert not sends(agent) and not world.alarms()
    assert world.submit([BIG]).admitted
    judge.check_no_collision(world)
    judge.check_recorded(world)


def test_a_node_that_fails_over_gives_up_its_old_slots_unasked(world):
    world.reload(with_node(tree(), "ap-2", backups=(Backup("core", capacity_bps=20 * MBPS),)))
    world.release("b")
    world.agents["ap-2"].notice("relay", LinkReport(is_silent=True))
    world.run(30)
    assert not world.controller.context.ledger.departures
    assert "ap-2" not in judge.cell_on_air(world, "relay").table


def test_the_judge_sees_a_collision_if_no_slots_are_kept(world, monkeypatch):
    monkeypatch.setattr(Context, "kept", lambda *_: frozenset())
    world.agents["ap-2"].kill()
    world.reload(WITHOUT)
    assert world.submit([BIG]).admitted
    with pytest.raises(AssertionError, match="share a slot"):
        judge.check_no_collision(world)


def test_a_dead_leaf_keeps_its_slots_and_the_rest_of_the_cell_goes_on(world):
    world.agents["ap-2"].kill()
    world.run(6)
    world.release("b")
    assert world.submit([sla("small")]).admitted
    assert world.submit([BIG]).rejected
    assert world.reload(with_node(tree(), "ap-1", capacity_bps=11 * MBPS)) == {}
    world.reload(tree())
    assert world.states() == {"gold": "active", "small": "active"}
    world.agents["ap-2"].start()
    world.run(10)
    assert not sends(world.agents["ap-2"])
    judge.check_safety(world, tree())
    judge.check_converged(world)


@pytest.mark.parametrize("network", [tree(), WITHOUT], ids=["in the network", "removed"])
def test_the_slots_of_a_node_that_is_declared_down_go_to_others(world, network):
    agent = world.agents["ap-2"]
    agent.kill()
    world.reload(network)
    world.reply(world.ask(partial(set_links, states={"ap-2": LinkState(is_down=True)}, caller="")))
    assert world.submit([BIG]).admitted and "slots_kept" not in world.alarms()
    judge.check_recorded(world)
    agent.start()
    world.run(5)
    assert not sends(agent)


def test_the_proof_refuses_a_switch_that_moves_slots_that_are_kept():
    old, new = Cell("relay", ("ap-1", "ap-2")), Cell("relay", ("ap-2", "ap-1"))
    change = Change(steps=(Step(switches=(Switch(old, new),)),))
    prove(tree(), Live({"relay": old}), change)
    with pytest.raises(ProofError, match="'ap-2' cannot be told"):
        prove(tree(), Live({"relay": old}, kept=frozenset({("relay", "ap-2")})), change)
