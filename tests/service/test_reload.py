"""A network that changes under live SLAs, in virtual time."""

from dataclasses import replace

import pytest

from slotwheel.model import InputError, Node
from tests.support.simulation import judge
from tests.support.simulation.scenarios import MBPS, sla, tree, with_node
from tests.support.simulation.world import World


@pytest.fixture
def world():
    world = World(tree())
    batch = [sla(name, mbps=3, utility=n) for n, name in enumerate(["cheap", "fair", "dear"], 1)]
    assert len(world.submit([*batch, sla("far", "ap-3")]).admitted) == 4
    return world


def degraded(world):
    return {name for name, state in world.states().items() if state != "active"}


def test_less_capacity_degrades_the_lowest_utility_and_more_brings_it_back(world):
    reasons = world.reload(with_node(tree(), "ap-1", capacity_bps=7 * MBPS))
    assert reasons.keys() == degraded(world) == {"cheap"}
    assert "the link ap-1 -> relay no longer has the capacity" in reasons["cheap"]
    world.run(10)
    judge.check_converged(world)
    assert world.reload(tree()) == {}
    assert not degraded(world)
    judge.check_safety(world, tree())
    assert [key[0] for key in sorted(world.disk.spans)] == ["cheap", "cheap", "dear", "fair", "far"]


def test_a_degraded_sla_takes_freed_room_before_a_newcomer(world):
    world.reload(with_node(tree(), "ap-1", capacity_bps=7 * MBPS))
    assert "is degraded" in world.submit([sla("cheap", mbps=3, utility=1)]).rejected[0].reason
    world.release("fair")
    assert world.submit([sla("newcomer", mbps=3, utility=9)]).rejected
    assert world.states() == {"cheap": "active", "dear": "active", "far": "active"}
    judge.check_safety(world, tree())


def test_a_new_node_takes_slas_once_its_agent_is_there(world):
    node = Node("ap-4", "core", capacity_bps=20 * MBPS, access_capacity_bps=20 * MBPS)
    assert world.reload(replace(tree(), nodes=(*tree().nodes, node))) == {}
    world.add_agent("ap-4")
    assert world.submit([sla("new", "ap-4")]).admitted
    judge.check_safety(world, world.network)


def test_slas_follow_their_node_to_a_new_parent(world):
    assert world.reload(with_node(tree(), "ap-3", parent="relay")) == {}
    world.run(10)
    assert world.agents["ap-3"].config.parent == "relay"
    assert [note.kind for note in world.status().changes][1:] == ["degrade", "reload", "recover"]
    judge.check_converged(world)
    del world.disk.spans[min(key for key in world.disk.spans if key[0] == "far")]
    assert len(world.disk.spans) == 4, "the others were never stopped"


def test_slas_of_a_removed_node_wait_for_it_to_return(world):
    reasons = world.reload(replace(tree(), nodes=tree().nodes[:-1]))
    assert "its node ap-3 was taken out of the network" in reasons["far"]
    world.run(10)
    assert degraded(world) == {"far"}
    assert "ap-3" not in world.agents["core"].config.cell[-1].table
    world.reload(tree())
    world.run(30)
    assert not degraded(world)
    judge.check_converged(world)


def test_a_cell_that_is_held_is_mended_when_its_agent_returns(world):
    world.agents["relay"].kill()
    assert world.reload(with_node(tree(), "ap-1", capacity_bps=7 * MBPS))
    world.agents["relay"].start()
    world.run(30)
    assert degraded(world) == {"cheap"}
    judge.check_converged(world)


def test_another_slot_length_is_refused(world):
    with pytest.raises(InputError, match="slot: cannot change"):
        world.reload(replace(tree(), slot_ns=500_000))
    assert world.controller.context.ledger.network == tree()
    assert not degraded(world)
