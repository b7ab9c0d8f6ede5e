"""Rollouts that meet unwilling, slow, silent and limited agents, in virtual time."""

from dataclasses import replace

import pytest

from slotwheel.model import Network, Node
from slotwheel.service.core.agents.configs import node_config
from slotwheel.service.core.agents.fleet import RETRY_NS
from slotwheel.service.core.effects import MS, SECOND
from slotwheel.service.core.jobs import starting, terms
from slotwheel.service.core.jobs.rollout import commit_proposals
from slotwheel_agent.decisions import Commit, Save, Stage
from slotwheel_agent.drivers.base import Limits
from slotwheel_api.v1.agent_pb2 import Order
from tests.support.simulation import judge
from tests.support.simulation.scenarios import sla, tree
from tests.support.simulation.world import World

GATES = Limits(gates_itself=True)


def live_world(**settings):
    world = World(tree(), **settings)
    world.submit([sla("old")])
    world.run(1)
    return world


def agent_status(world, node):
    return next(agent for agent in world.status().agents if agent.node == node)


def settle(world):
    world.run()
    judge.check_history(world)
    judge.check_converged(world)
    return judge.check_safety(world, world.network)


def test_a_refusal_at_staging_leaves_every_old_table_running():
    world = live_world()
    aired = dict(world.disk.aired)
    world.agents["relay"].refuse = lambda step: "the table is ugly"
    (rejection,) = world.submit([sla("new", "ap-2")]).rejected
    assert (rejection.kind, rejection.at) == ("unavailable", "relay")
    assert rejection.reason == "the agent of 'relay' refused: the table is ugly"
    assert world.disk.aired == aired
    world.run(1)
    assert world.agents["ap-2"].orders[-1].action == Order.ACTION_ABORT


@pytest.mark.parametrize("kind", [Stage, Save, Commit])
def test_an_sla_whose_table_was_refused_never_shows_as_active(kind):
    world = live_world()
    world.agents["ap-2"].refuse = lambda step: isinstance(step, kind) and "no"
    ticket = world.ask_to_submit([sla("refused", "ap-2"), sla("fine", "ap-3")])
    seen = set()
    world.run(30, until=lambda: seen.update(world.states().items()))
    assert seen == {("old", "active"), ("fine", "pending"), ("fine", "active")}
    assert [(item.id, item.at) for item in world.reply(ticket).rejected] == [("refused", "ap-2")]
    world.agents["ap-2"].refuse = lambda step: None
    assert not settle(world)


def test_an_sla_whose_source_is_refused_is_taken_back():
    world = live_world()
    world.agents["ap-2"].refuse = lambda step: (
        isinstance(step, Stage) and step.config.sources and "no"
    )
    assert [item.id for item in world.submit([sla("new", "ap-2")]).rejected] == ["new"]
    assert world.states() == {"old": "active"}
    settle(world)


def test_an_agent_that_always_refuses_gets_a_bounded_number_of_sends():
    world = World(tree())
    world.agents["ap-1"].refuse = lambda step: "never"
    world.run(7 * 86_400)
    assert len(world.agents["ap-1"].orders) == len(RETRY_NS) + 1
    status = agent_status(world, "ap-1")
    assert (status.connected, status.in_sync) == (True, False)
    assert "refused: never" in status.problem
    # Once it is mended, the next batch that needs it gives it another chance.
    world.agents["ap-1"].refuse = lambda step: None
    assert world.submit([sla("a")]).admitted


def test_a_sweep_that_is_refused_is_tried_again():
    world = live_world()
    world.release("old")
    world.agents["core"].refuse = lambda step: "not now"
    world.run(5)
    assert any(world.agents["core"].config.cell[-1].table)
    world.agents["core"].refuse = lambda step: None
    settle(world)


def test_a_silent_agent_is_named_and_its_cell_is_held():
    world = live_world()
    world.agents["ap-2"].cut_off = True
    outcome = world.submit([sla("lost", "ap-2"), sla("beside", "ap-1")])
    assert [item.id for item in outcome.admitted] == ["beside"]
    assert outcome.rejected[0].reason == "the agent of 'ap-2' did not answer within 10 s"
    assert not agent_status(world, "ap-2").connected
    world.agents["ap-2"].cut_off = False
    assert not settle(world)


def test_a_slow_store_is_not_held_against_the_agents():
    world = live_world()
    ticket = world.ask_to_submit([sla("new", "ap-2")])
    world.run(until=lambda: ("offer", "relay") in world.disk.records)
    world.commit_ns = 15 * SECOND
    assert world.reply(ticket).admitted
    assert "agent_lost" not in {event.kind for event in world.events}


def test_an_agent_that_never_came_holds_only_its_own_cell():
    world = World(tree(), absent=["ap-2"])
    outcome = world.submit([sla("a"), sla("b", "ap-2")])
    assert [item.id for item in outcome.admitted] == ["a"]
    assert outcome.rejected[0].reason == "the agent of 'ap-2' has not connected"


def test_a_commit_that_comes_too_late_is_tried_again_with_more_lead():
    world = live_world()
    relay = world.agents["relay"]

    def slow_disk(step):
        relay.step_ns = 400 * MS if isinstance(step, Save) else MS

    relay.refuse = slow_disk
    assert world.submit([sla("new", "ap-2")]).admitted
    assert sum("too late" in e.facts["reason"] for e in world.events if e.kind == "refusal") == 1
    assert not settle(world)


def test_many_cells_commit_in_waves_and_a_refusal_costs_only_its_own_cell():
    links = {"capacity_bps": 10**9, "access_capacity_bps": 10**9}
    nodes = [Node(f"n{n}", f"n{n // 10 - 1}" if n >= 10 else "core", **links) for n in range(110)]
    world = World(Network(slot_ns=MS, nodes=(Node("core"), *nodes), max_table_slots=24))
    for agent in world.agents.values():
        agent.step_ns = 40 * MS  # Quick agents would let every wave make the slot that was staged.
    world.agents["n50"].refuse = lambda step: isinstance(step, Commit) and "no"
    outcome = world.submit([sla(f"at-{node.id}", node.id, ms=100) for node in nodes])
    assert [item.id for item in outcome.rejected] == ["at-n50"]
    schedules = world.controller.context.ledger.schedules.values()
    assert len({schedule.entries[0].from_slot for schedule in schedules}) > 1
    world.agents["n50"].refuse = lambda step: None
    assert not settle(world)


def test_a_batch_that_is_started_in_turns_survives_a_crash_between_them(monkeypatch):
    monkeypatch.setattr(starting, "SLAS_A_CHUNK", 1)
    world = live_world()
    batch = [sla("a"), sla("b", "ap-2"), sla("c", "ap-3")]
    world.ask_to_submit(batch)
    world.run(30, until=lambda: "b" in world.states())
    assert "c" not in world.states()
    world.kill()
    world.start_controller()
    assert not settle(world)
    assert len(world.submit(batch).admitted) == 3
    assert not settle(world)


@pytest.mark.parametrize("kind", [Stage, Commit], ids=["before the commit", "after it"])
def test_a_lost_answer_is_settled_by_the_next_hello(kind):
    world = live_world()
    relay = world.agents["relay"]

    def lose_the_line(step):
        relay.cut_off |= isinstance(step, kind)

    relay.refuse = lose_the_line
    assert world.submit([sla("new", "ap-2")]).rejected[0].at == "relay"
    assert world.submit([sla("elsewhere", "ap-3")]).admitted
    relay.refuse, relay.cut_off = lambda step: None, False
    assert not settle(world)
    assert world.submit([sla("new", "ap-2")]).admitted


@pytest.mark.parametrize("change", [sla("new"), sla("old", mbps=2)], ids=["table", "terms"])
def test_a_renewal_at_a_silent_node_does_not_settle_its_lost_answer(change):
    world = live_world()
    world.submit([sla("renewed")])
    agent, ledger = world.agents["ap-1"], world.controller.context.ledger

    def lose_the_line(step):
        proposal = ledger.proposals.get("ap-1")
        is_it = proposal and (proposal.contracts or change.id == "new")
        agent.cut_off |= bool(is_it) and isinstance(step, Commit)

    agent.refuse = lose_the_line
    assert world.submit([change], replace=True).rejected
    in_doubt = ledger.proposals["ap-1"]
    (rejection,) = world.submit([sla("renewed", utility=9)], replace=True).rejected
    assert "they hold" not in rejection.reason and ledger.proposals["ap-1"] == in_doubt
    agent.refuse, agent.cut_off = lambda step: None, False
    assert not settle(world)


def test_handovers_that_were_never_taken_leave_no_slices_behind():
    world = live_world()
    world.submit([sla("other", "ap-3")])
    agent, ledger = world.agents["ap-1"], world.controller.context.ledger

    def lose_the_order():
        agent.cut_off |= "ap-1" in ledger.proposals
        return agent.cut_off

    ticket = world.ask_to_submit([sla("old", "ap-2")], replace=True)
    world.run(until=lose_the_order)
    assert world.reply(ticket).rejected
    (rejection,) = world.submit([sla("old", "ap-3")], replace=True).rejected
    assert rejection.at == "ap-1" and len(ledger.promises["old"].replaced) == 2
    agent.cut_off = False
    world.run(60, until=lambda: "old" not in ledger.cell("ap-3").table)
    assert not ledger.promises["old"].replaced
    assert not settle(world)
    assert ledger.cells.keys() == {"ap-1", "ap-3", "relay", "core"}


def test_the_refusal_of_an_earlier_order_does_not_settle_a_renewal(monkeypatch):
    def behind_the_same_config(context, *arguments):
        context.fleet.ask(None, "ap-1", Order.ACTION_COMMIT, node_config(context.ledger, "ap-1"))
        return commit_proposals(context, *arguments)

    world, refusals = live_world(), ["not now"]
    monkeypatch.setattr(terms, "commit_proposals", behind_the_same_config)
    world.agents["ap-1"].refuse = lambda step: refusals and refusals.pop()
    assert world.submit([sla("old", utility=9)], replace=True).admitted and not refusals
    assert world.status().slas[0].terms.utility == 9


def test_a_gating_child_that_cannot_learn_the_outcome_holds_back_and_shows_as_degraded():
    world = live_world(limits={"ap-1": GATES, "ap-2": GATES})
    child = world.agents["ap-1"]

    def cut_the_child_off(step):
        child.cut_off |= isinstance(step, Commit)

    world.agents["relay"].refuse = cut_the_child_off
    assert world.submit([sla("new", "ap-2")]).admitted
    _, old = world.status().slas
    assert old.state == "degraded"
    assert "'ap-1' has not learned whether its parent switched" in old.reason
    world.agents["relay"].refuse, child.cut_off = lambda step: None, False
    assert settle(world).keys() == {"ap-1"}
    assert world.states() == {"old": "active", "new": "active"}


@pytest.mark.parametrize("error_ns", [37 * SECOND, -37 * SECOND])
@pytest.mark.parametrize("reported", [True, False])
def test_an_agent_whose_clock_is_37_s_out_is_caught_before_it_switches(error_ns, reported):
    world = live_world()
    relay, aired = world.agents["relay"], dict(world.disk.aired)
    relay.clock_error_ns = error_ns
    if reported:
        relay.report()
        world.run(1)
        assert world.states() == {"old": "degraded"}
        (repeated,) = world.submit([world.status().slas[0].terms]).rejected
        assert "it was admitted before, and is degraded: " in repeated.reason
    (rejection,) = world.submit([sla("new", "ap-2")]).rejected
    way = "ahead of" if error_ns > 0 else "behind"
    assert f"its clock is 37 s {way} the controller's" in rejection.reason
    assert world.disk.aired == aired
    relay.clock_error_ns = 0
    relay.report()
    world.run(1)
    assert world.submit([sla("new", "ap-2")]).admitted
    assert not settle(world)


def test_no_table_exceeds_the_length_that_a_driver_takes():
    batches = [
        [
            sla(f"{node}.{round_}.{n}", node, mbps=0.3 + n, ms=25 + 9 * n)
            for n in range(2)
            for node in ("ap-1", "ap-2")
        ]
        for round_ in range(2)
    ]

    def longest(limits):
        world = World(tree(max_table_slots=4096), limits=limits)
        assert all(world.submit(batch).admitted for batch in batches)
        assert not [event for event in world.events if event.kind == "refusal"]
        entries = world.disk.aired.values()
        return max(len(e.cell.table) for e in entries if e.cell.parent in ("ap-1", "relay"))

    assert longest({}) > 3 >= longest({"ap-1": Limits(longest_table_slots=3, gates_itself=True)})


def test_a_driver_gets_the_notice_that_it_asks_for():
    world = live_world(limits={"relay": Limits(notice_ns=2 * SECOND)})
    assert world.submit([sla("new", "ap-2")]).admitted
    air = world.agents["relay"].air
    for slot in {entry.from_slot for _, config in air for entry in config.cell}:
        told = min(since for since, config in air if slot in [e.from_slot for e in config.cell])
        assert slot - told >= 2000


def test_status_says_what_a_node_cannot_do():
    limits = {
        "ap-1": Limits(enforces_slices=False, grants_devices=False),
        "relay": Limits(grants_devices=False),
        "ap-3": Limits(shortest_slot_ns=5 * MS),
    }
    world = live_world(limits=limits)
    what = [text.partition(":")[0] for text in agent_status(world, "ap-1").cannot_enforce]
    assert what == ["slices", "devices' slots"]
    assert agent_status(world, "relay").cannot_enforce == ()
    assert "needs slots of at least 5,000 us" in world.submit([sla("x", "ap-3")]).rejected[0].reason


def test_a_restarting_controller_never_pushes_an_empty_config():
    world = live_world()
    sent = {node: len(agent.orders) for node, agent in world.agents.items()}
    version = world.status().version
    world.crash()
    world.run(60)
    assert {node: len(agent.orders) for node, agent in world.agents.items()} == sent
    assert (world.status().version, world.states()) == (version, {"old": "active"})
    settle(world)


def test_a_restore_restarts_the_slas_whose_tables_it_takes_back_and_names_the_lost():
    world = live_world()
    backup = dict(world.disk.records)
    world.submit([sla("since", "ap-2")])
    world.run(1)
    world.kill()
    head = backup["head", ""]
    backup["head", ""] = replace(head, version=10**6, forgotten=(head.version, 10**6))
    world.disk.records = backup
    world.start_controller()
    seen = set()
    world.run(30, until=lambda: seen.update(world.states().items()))
    assert ("old", "degraded") in seen and world.states() == {"old": "active"}
    assert [event.facts["ids"] for event in world.events if event.kind == "lost"] == [("since",)]
    judge.check_converged(world)
    # Nodes are checked only once, so a later restart stops nothing.
    spans = dict(world.disk.spans)
    world.crash()
    world.run(30)
    assert world.disk.spans == spans


def test_an_agent_that_lost_its_state_is_given_it_back():
    world = live_world()
    relay = world.agents["relay"]
    config = relay.config
    relay.kill()
    relay.saved, relay.air = None, []
    relay.start()
    world.run(1)
    assert relay.config == config
