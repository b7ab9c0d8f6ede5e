"""An SLA's life, on the real state machines in virtual time."""

import pytest

from slotwheel.model import InputError
from slotwheel.service.core.effects import SECOND
from slotwheel_agent.decisions import Save
from tests.support.simulation import judge
from tests.support.simulation.scenarios import sla, tree
from tests.support.simulation.world import World


@pytest.fixture
def world():
    world = World(tree())
    yield world
    world.run()
    judge.check_safety(world, world.network)
    judge.check_history(world)
    judge.check_converged(world)


def ids(items):
    return [item.id for item in items]


def spans(world, name):
    return [span for (sla_id, _), span in sorted(world.disk.spans.items()) if sla_id == name]


def test_a_submit_returns_once_its_slas_are_active_and_stored(world):
    outcome = world.submit([sla("a"), sla("b", "ap-3"), sla("hasty", ms=1)])
    assert ids(outcome.admitted) == ["a", "b"]
    assert [(item.id, item.kind) for item in outcome.rejected] == [("hasty", "never_fits")]
    assert outcome.changed_cells == ("ap-1", "ap-3", "core", "relay")
    assert world.states() == {"a": "active", "b": "active"}
    assert world.disk.records["contract", "a"].state == "active"
    assert spans(world, "a")[0].from_slot <= world.slot


def test_an_agent_is_sent_only_its_own_cell_and_its_share(world):
    world.submit([sla("a"), sla("b", "ap-2"), sla("c", "ap-3")])
    config = world.agents["ap-1"].config
    assert set(config.cell[-1].table) - {None} == {"a"}
    assert set(config.uplink[-1].table) == {"ap-1", None}
    assert {k: set(v) for k, v in config.uplink[-1].slices.items()} == {"ap-1": {"a"}}
    assert [source.sla for source in config.sources] == ["a"]
    keys = world.agents["relay"].config.child_keys
    assert config.uplink_key == keys["ap-1"] != keys["ap-2"]


def test_an_sla_is_pending_until_its_whole_route_has_applied_it(world):
    world.run(1)
    ticket = world.ask_to_submit([sla("a")])
    world.run(until=lambda: "a" in world.states())
    assert world.states() == {"a": "pending"}
    assert not world.agents["ap-1"].config.sources
    world.run(until=lambda: world.states()["a"] == "active")
    assert all(world.agents[node].config.uplink for node in ("ap-1", "relay"))
    assert ids(world.reply(ticket).admitted) == ["a"]


def test_a_dry_run_says_what_would_happen_and_changes_nothing(world):
    world.submit([sla("old")])
    world.run(1)
    before = dict(world.disk.records), sum(len(agent.orders) for agent in world.agents.values())
    batch = [sla("new", "ap-2"), sla("huge", mbps=99)]
    foretold = world.submit(batch, dry_run=True)
    assert (world.disk.records, sum(len(a.orders) for a in world.agents.values())) == before
    assert foretold.changed_cells and foretold == world.submit(batch)


def test_sending_a_batch_again_is_harmless(world):
    batch = [sla("a", duration_ns=60 * SECOND), sla("b", "ap-2")]
    first = world.submit(batch)
    aired, lives = dict(world.disk.aired), dict(world.disk.spans)
    again = world.submit(batch)
    assert (again.admitted, again.changed_cells) == (first.admitted, ())
    assert (world.disk.aired, world.disk.spans) == (aired, lives)


@pytest.mark.parametrize(
    ("other", "how", "message"),
    [
        (
            sla("a", mbps=2, ms=40),
            {},
            "conflict: SLA 'a' .* another rate, deadline; pass --replace",
        ),
        (sla("a", "ap-2"), {}, "already in force with another node; pass --replace"),
        (sla("x", "ap-2", device="a"), {}, "device 'a' is at 'ap-1'"),
        (sla("x", device="a", capacity_bps=10**6), {}, "different capacities"),
    ],
)
def test_a_clash_with_what_is_live_applies_nothing(world, other, how, message):
    world.submit([sla("a")])
    with pytest.raises(InputError, match=message):
        world.submit([sla("innocent", "ap-3"), other], **how)
    assert world.states() == {"a": "active"}


@pytest.mark.parametrize("mbps", [1, 4])
def test_replace_changes_the_terms_in_one_slot(world, mbps):
    world.submit([sla("a", mbps=2)])
    assert ids(world.submit([sla("a", mbps=mbps)], replace=True).admitted) == ["a"]
    old, new = spans(world, "a")
    assert old.until_slot <= new.from_slot <= world.slot
    world.run(10)
    assert [source.rate_bits for source in world.agents["ap-1"].config.sources] == [1000 * mbps]
    assert not world.disk.records["promise", "a"].replaced


def test_a_replacement_that_does_not_fit_leaves_the_old_terms(world):
    world.submit([sla("a")])
    assert ids(world.submit([sla("a", mbps=99)], replace=True).rejected) == ["a"]
    assert world.disk.records["contract", "a"].sla == sla("a")
    assert world.states() == {"a": "active"}


def test_a_replacement_that_its_node_refuses_leaves_the_old_terms(world):
    world.submit([sla("a")])
    world.agents["ap-1"].refuse = lambda step: (
        isinstance(step, Save) and len(step.order.config.sources) > 1 and "no room"
    )
    (rejection,) = world.submit([sla("a", mbps=3)], replace=True).rejected
    assert (rejection.at, rejection.reason) == ("ap-1", "the agent of 'ap-1' refused: no room")
    world.run(5)
    assert world.disk.records["promise", "a"].flow.rate_bits == 1000
    assert [span.until_slot for span in spans(world, "a")] == [None]


@pytest.mark.parametrize("released", [False, True])
def test_new_terms_whose_answer_is_lost_hold_if_the_node_took_them(world, released):
    world.submit([sla("a")])
    agent = world.agents["ap-1"]

    def lose_the_line(step):
        agent.cut_off |= isinstance(step, Save) and len(step.order.config.sources) > 1

    agent.refuse = lose_the_line
    assert "if it took" in world.submit([sla("a", mbps=3)], replace=True).rejected[0].reason
    if released:
        world.release("a")
    world.run(30)
    agent.refuse, agent.cut_off = lambda step: None, False
    world.run(30)
    assert [world.disk.terms["a", span.from_slot].rate_bits for span in spans(world, "a")] == [
        1000,
        3000,
    ]
    assert world.states() == ({} if released else {"a": "active"})


def test_a_duration_counts_from_the_first_active_slot_and_can_be_renewed(world):
    lease = sla("a", duration_ns=5 * SECOND)
    world.submit([lease])
    (span,) = spans(world, "a")
    assert span.until_slot - span.from_slot == 5000
    world.run(4)
    assert world.submit([lease], replace=True).changed_cells == ()
    world.run(4)
    assert world.states() == {"a": "active"}
    assert len(spans(world, "a")) == 1
    world.run(2)
    assert world.states() == {}
    assert [note.kind for note in world.status().changes] == ["submit", "submit", "expire"]


def test_an_sla_expires_while_the_controller_is_down(world):
    world.submit([sla("a", duration_ns=SECOND)])
    world.kill()
    world.run(5)
    world.start_controller()
    assert world.states() == {}
    world.run(10)
    assert not any(world.agents["core"].config.cell[-1].table)


@pytest.mark.parametrize("successor", ["b", "a"])
def test_released_capacity_is_there_for_the_very_next_batch(world, successor):
    world.submit([sla("a", mbps=18)])
    assert ids(world.submit([sla("b", mbps=18)]).rejected) == ["b"]
    assert world.release("a") == ("a",)
    assert world.states() == {}
    assert ids(world.submit([sla(successor, mbps=18)]).admitted) == [successor]


def test_an_id_is_not_reused_while_its_old_data_may_be_on_its_way(world):
    world.submit([sla("a", ms=60_000)])
    world.release("a")
    assert "on its way for 61 s more" in world.submit([sla("a", "ap-3")]).rejected[0].reason
    world.run(61)
    assert ids(world.submit([sla("a", "ap-3")]).admitted) == ["a"]


def test_releasing_an_unknown_id_releases_nothing(world):
    world.submit([sla("camera"), sla("plc.1")])
    with pytest.raises(InputError, match=r"did you mean 'camera'\?\n.*named plc\.1, plc\.2"):
        world.release("plc.1", "camra", "plc")
    assert len(world.states()) == 2


def test_releasing_twice_is_harmless_and_leaves_nothing_behind(world):
    world.submit([sla("a")])
    world.release("a")
    world.run(60)
    assert world.release("a") == ()
    ledger = world.controller.context.ledger
    assert not ledger.contracts and not ledger.promises and not ledger.cells
    assert world.controller.wake_ns() is not None
    world.run(60)
    assert world.controller.wake_ns() is None


def test_concurrent_batches_are_taken_in_turn(world):
    tickets = [world.ask_to_submit([sla(name, mbps=18)]) for name in "abc"]
    assert [ids(world.reply(ticket).admitted) for ticket in tickets] == [["a"], [], []]


def test_a_cancelled_batch_is_dropped_at_its_solve_or_in_the_queue(world):
    solving, queued = (world.ask_to_submit([sla(name)]) for name in "ab")
    world.run(until=lambda: world.solves)
    world.cancel(solving)
    world.cancel(queued)
    world.run(5)
    assert (world.solves, world.states(), world.disk.aired) == (1, {}, {})


def test_a_batch_cancelled_during_its_rollout_is_finished(world):
    ticket = world.ask_to_submit([sla("a")])
    world.run(until=lambda: world.disk.aired)
    world.cancel(ticket)
    world.run(5)
    assert world.states() == {"a": "active"}
