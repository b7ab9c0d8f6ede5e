"""The wrong store, an old leader and a second agent, on both state machines in virtual time."""

import copy
from dataclasses import replace

import pytest

from slotwheel.service.core.agents import configs
from slotwheel.service.core.effects import MS
from slotwheel_agent import decisions
from slotwheel_agent.fencing import MOST_STORES, Known, Mark, accepted, objection
from slotwheel_api.v1.agent_pb2 import Lead
from tests.support.simulation import judge
from tests.support.simulation.agent import SimulatedAgent
from tests.support.simulation.disk import Disk
from tests.support.simulation.scenarios import sla, tree
from tests.support.simulation.world import World

ROUTE = ("ap-1", "core", "relay")
either_release = pytest.mark.parametrize("old_agents", [False, True], ids=["new", "0.1.0"])


def live_world(**settings):
    world = World(tree(), **settings)
    world.submit([sla("old")])
    world.run(1)
    return world


def restart(world, disk, **how):
    world.kill()
    world.disk = disk
    world.start_controller(**how)
    world.run(20)


def configs_run(world):
    return {node: len(world.agents[node].air) for node in ROUTE}


def facts(world, kind, name):
    return sorted(event.facts[name] for event in world.events if event.kind == kind)


def copy_of(disk):
    other = copy.copy(disk)
    other.records, other.aired, other.spans = dict(disk.records), dict(disk.aired), dict(disk.spans)
    return other


@either_release
def test_agents_that_carry_slas_keep_their_tables_under_another_store(old_agents):
    world = live_world(old_agents=old_agents)
    rightful, before = world.disk, configs_run(world)
    restart(world, Disk(world.network, "typo"))
    assert "ap-1, core, relay; correct --state" in world.alarms()["foreign_store"]
    assert facts(world, "foreign_store", "node") == list(ROUTE)
    assert {a.node for a in world.status().agents if a.in_sync} == {"ap-2", "ap-3"}
    (rejection,) = world.submit([sla("new", "ap-3")]).rejected
    assert "runs the tables of another store (rightful)" in rejection.reason
    assert configs_run(world) == before

    restart(world, rightful)
    assert not world.alarms() and len(world.disk.spans) == 1
    judge.check_safety(world, world.network)
    judge.check_history(world)
    judge.check_converged(world)


@either_release
def test_a_take_over_names_what_it_ends_and_the_rightful_history_shows_the_outage(old_agents):
    world = live_world(old_agents=old_agents)
    world.run(60)
    rightful, began = world.disk, world.slot
    restart(world, Disk(world.network, "other"), take_over=True)
    assert facts(world, "lost", "ids") == [("old",)]
    assert sorted(sum(facts(world, "take_over", "nodes"), ())) == list(ROUTE)
    assert not world.agents["core"].config.cell and not world.alarms()

    ended = world.slot
    restart(world, rightful)
    assert world.states() == {"old": "active"}
    first, *_, second = (span for _, span in sorted(world.disk.spans.items()))
    # An agent of 0.1.0 cannot say when it was, so its history claims nothing that is not known.
    assert (first.from_slot if old_agents else began) <= first.until_slot <= began + 3000
    assert second.from_slot > ended
    assert "outage" in {note.kind for note in world.status().changes}
    tables = [e for (_, parent), e in sorted(world.disk.aired.items()) if parent == "core"]
    assert not any([e for e in tables if e.from_slot <= ended][-1].cell.table)
    judge.check_recorded(world)
    judge.check_converged(world)


@pytest.mark.parametrize("late_ms", [0, 100])
def test_the_outage_begins_with_the_first_node_to_go_even_if_that_is_the_last_back(late_ms):
    world = live_world()
    rightful, core = world.disk, world.agents["core"]
    others = [agent for agent in world.agents.values() if agent is not core]
    for agent in others:
        agent.cut_off = True
    restart(world, Disk(world.network, "other"), take_over=True)
    for agent in others:
        agent.reconnect()
    world.run(20)

    world.kill()
    world.disk, core.cut_off = rightful, True
    world.start_controller()
    world.run(20, until=lambda: facts(world, "outage", "nodes"))
    world.run(late_ms / 1000)
    core.kill()
    core.cut_off = False
    core.start()
    world.run(60)
    assert world.states() == {"old": "active"}
    judge.check_recorded(world)


def test_the_rightful_store_shows_slas_as_degraded_until_it_takes_its_nodes_back():
    world = live_world()
    rightful = world.disk
    restart(world, Disk(world.network, "other"), take_over=True)
    assert world.submit([sla("theirs")]).admitted
    restart(world, rightful)
    (old,) = world.status().slas
    assert old.state == "degraded" and "another store took over" in old.reason
    restart(world, rightful, take_over=True)
    assert world.states() == {"old": "active"}
    judge.check_recorded(world)
    judge.check_converged(world)


@either_release
def test_agents_whose_slas_have_ended_join_a_new_store(old_agents):
    world = live_world(old_agents=old_agents)
    world.release("old")
    world.run(1)
    restart(world, Disk(world.network, "new"))
    assert not world.alarms() and world.submit([sla("new")]).admitted


def test_the_last_data_of_a_released_sla_is_delivered_before_its_nodes_join_a_new_store():
    world = World(tree())
    world.submit([sla("old", ms=800)])
    world.release("old")
    world.submit([sla("other")], dry_run=True)
    rightful = world.disk
    restart(world, Disk(world.network, "new"))
    assert all(agent.in_sync for agent in world.status().agents)
    world.disk = rightful
    judge.check_history(world)


@either_release
def test_tables_from_release_0_1_0_are_their_own_stores_and_no_others(old_agents, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(configs, "marked", lambda sha256, mark: sha256)
        world = live_world(old_agents=old_agents)
    for agent in world.agents.values():
        agent.stores = agent.decider.stores = {}
    rightful, before = world.disk, configs_run(world)
    restart(world, Disk(world.network, "typo"))
    assert configs_run(world) == before and "foreign_store" in world.alarms()
    assert {a.node for a in world.status().agents if a.in_sync} == {"ap-2", "ap-3"}
    restart(world, rightful)
    assert len(world.disk.spans) == 1
    judge.check_safety(world, world.network)
    judge.check_converged(world)


@either_release
def test_an_old_copy_of_the_store_takes_no_table_back_unless_told_to(old_agents):
    world = live_world(old_agents=old_agents)
    stale = copy_of(world.disk)
    world.submit([sla("since")])
    before = configs_run(world)
    restart(world, stale)
    assert configs_run(world) == before and "stale_store" in world.alarms()
    restart(world, stale, take_over=True)
    assert facts(world, "lost", "ids") == [("since",)]
    assert world.states() == {"old": "active"}
    judge.check_converged(world)


def test_a_restored_store_stores_a_term_past_the_agents_before_it_commands():
    world = live_world()
    backup = copy_of(world.disk)
    for _ in range(5):
        restart(world, world.disk)
    head = backup.records["head", ""]
    backup.records["head", ""] = replace(head, version=10**6, forgotten=(head.version, 10**6))
    world.kill()
    world.disk = backup
    world.start_controller()

    def heard_more_than_is_stored():
        stored = backup.records["head", ""].term
        return any(a.stores["rightful"].term > max(6, stored) for a in world.agents.values())

    world.run(20, until=heard_more_than_is_stored)
    assert not heard_more_than_is_stored() and backup.records["head", ""].term == 7
    judge.check_converged(world)


def wake_an_old_leader(**how):
    world = World(tree())
    world.kill()
    world.start_controller(**how)
    world.submit([sla("old")])
    old = world.host
    old.freeze()
    for stream in list(old.streams.values()):
        old.close(stream)
    world.start_controller()
    assert world.submit([sla("new", "ap-2")]).admitted
    world.kill()
    old.thaw()
    world.run(20)
    return world


@pytest.mark.parametrize("take_over", [False, True])
def test_a_deposed_controller_that_wakes_is_not_obeyed(take_over):
    world = wake_an_old_leader(take_over=take_over)
    judge.check_one_leader(world)
    judge.check_safety(world, world.network)
    assert world.disk.records["head", ""].term == 3


def test_the_judge_sees_two_leaders_if_agents_forget_terms(monkeypatch):
    monkeypatch.setattr(decisions, "accepted", lambda *_: {})
    with pytest.raises(AssertionError, match="deposed"):
        judge.check_one_leader(wake_an_old_leader())


@pytest.mark.parametrize(
    ("carries", "lead", "why"),
    [
        (True, Lead(identity="a", term=5), ""),
        (False, Lead(identity="a", term=4, takes_over=True), "one with term 5 has led"),
        (True, Lead(identity="b", term=9), "--take-over"),
        (True, Lead(identity="b", term=1, takes_over=True), ""),
        (False, Lead(identity="b", term=1), ""),
        (True, Lead(), "release 0.1.0"),
    ],
)
def test_an_agent_judges_a_controller_by_itself(carries, lead, why):
    found = objection({"a": Known(5)}, Mark("a", carries), lead)
    assert why in found and bool(found) == bool(why)


def test_an_agent_remembers_a_bounded_number_of_stores_and_always_its_own():
    stores = {"own": Known(5)}
    for number in range(1, 100):
        stores = accepted(stores, Mark("own"), Lead(identity=str(number), term=1), number)
    assert len(stores) == MOST_STORES and stores["own"] == Known(5, left_unix_ns=1)


@either_release
def test_a_second_agent_with_a_working_ones_id_is_refused_and_reported(old_agents):
    world = live_world(old_agents=old_agents)
    twin = SimulatedAgent(world, "ap-1", is_old=old_agents)
    for number in range(4):
        assert world.submit([sla(f"new-{number}", ms=60)]).admitted
        world.run(7)
    assert not twin.air and not facts(world, "agent_lost", "node")
    assert facts(world, "duplicate_agent", "node") == ["ap-1"]
    assert [(alarm.kind, alarm.node) for alarm in world.status().alarms] == [
        ("duplicate_agent", "ap-1")
    ]
    twin.kill()
    world.run(11)
    assert not world.alarms()
    judge.check_safety(world, world.network)


def test_a_spare_box_with_another_stores_tables_stops_no_sla():
    world, lab = live_world(), World(tree())
    restart(lab, Disk(lab.network, "lab"))
    lab.submit([sla("trial")])
    spare = SimulatedAgent(world, "ap-1")
    spare.kill()
    spare.saved, spare.stores = lab.agents["ap-1"].saved, lab.agents["ap-1"].stores
    world.agents["ap-1"].kill()
    spare.start()
    world.run(5)
    assert "foreign_store" in world.alarms()
    world.agents["ap-1"].start()
    world.run(5)
    assert world.states() == {"old": "active"} and len(world.disk.spans) == 1


def test_a_cloned_state_directory_is_a_second_agent_too():
    world = live_world()
    twin = SimulatedAgent(world, "ap-1")
    twin.installation = world.agents["ap-1"].installation
    world.run(10)
    assert not twin.heeded and "duplicate_agent" in world.alarms()


@either_release
@pytest.mark.parametrize("is_replaced", [False, True])
def test_a_box_that_lost_power_does_not_keep_its_successor_out(old_agents, is_replaced):
    world = live_world(old_agents=old_agents)
    agent = world.agents["ap-1"]
    config, agent.cut_off = agent.config, True
    agent.kill()
    if is_replaced:
        agent = world.add_agent("ap-1")
    else:
        agent.cut_off, agent.heeded = False, []
        agent.start()
    world.run(1.1)
    assert agent.heeded and agent.config == config and not world.alarms()


@pytest.mark.parametrize("victim", [None, "ap-1"], ids=["controller", "agent"])
def test_the_agent_that_had_the_place_gets_it_back_from_one_that_dialled_first(victim):
    world = live_world()
    agent, twin = world.agents["ap-1"], SimulatedAgent(world, "ap-1")
    agent.kill()
    if victim is None:
        world.kill()
        world.start_controller()
    world.run(until=lambda: twin.air)
    agent.start()
    world.run(50 * MS / 10**9)
    assert world.submit([sla("new")]).admitted
    assert "new" in {source.sla for source in agent.config.sources}
    assert len(twin.air) == 1 and "duplicate_agent" in world.alarms()
