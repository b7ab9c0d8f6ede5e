import random
from dataclasses import replace

import pytest

from slotwheel.model import ProofError
from slotwheel.model.live import Change
from tests.support.histories import (
    Air,
    flow_of,
    network_of,
    random_flow,
    random_network,
)
from tests.support.proofs import prove, verify_cells

LINKS = {"r1": ("core", 400), "r2": ("core", 400), "a": ("r1", 100), "b": ("r2", 100)}
NETWORK = network_of(LINKS)
FLOWS = (
    *(flow_of(NETWORK, f"a{utility}", "a", 20, 60, utility=utility) for utility in (3, 1, 4, 2)),
    flow_of(NETWORK, "b0", "b", 20, 60, utility=0),
)


@pytest.fixture
def air():
    air = Air(NETWORK)
    assert not air.admit(FLOWS).rejected
    air.now = 1000
    return air


def refit(air, flows=None, **options):
    flows = flows or [promise.flow for promise in air.live.promises.values()]
    return air.plan(
        converted={flow.id: flow for flow in flows}, cells_to_free=list(air.live.cells), **options
    )


def reload(air, network, flows=None, **options):
    """Refit, and check that the SLAs that keep their promise were on time throughout."""
    air.network = network
    change = air.carry_out(refit(air, flows, **options), reloaded=True)
    kept = [promise.flow for promise in air.live.promises.values()]
    if "held" not in options:
        assert verify_cells(network, kept, air.live.cells.values()).ok
    # Tables from before the reload are judged by the old network, so only lateness counts here.
    assert not [v for v in air.violations(air.live.promises) if v.kind in ("late", "unstable")]
    return change


def test_a_new_node_changes_nothing_and_can_be_used(air):
    grown = network_of({**LINKS, "c": ("r1", 400)})
    change = reload(air, grown)
    assert (change.steps, change.dropped) == ((), {})
    assert air.admit([flow_of(grown, "c1", "c", 10, 60)]).admitted.keys() == {"c1"}


def test_the_proof_of_a_reload_catches_a_link_that_was_left_overfull(air):
    weaker = network_of({**LINKS, "a": ("r1", 45)})
    with pytest.raises(ProofError, match="'a' -> 'r1' is overfilled"):
        prove(weaker, air.live, Change(), reloaded=True)


def test_a_weaker_link_gets_more_slots_before_anyone_is_degraded(air):
    assert reload(air, network_of({**LINKS, "r1": ("core", 100)})).dropped == {}


def test_the_lowest_utility_is_degraded_first_and_recovers(air):
    change = reload(air, network_of({**LINKS, "a": ("r1", 45)}))
    assert set(change.dropped) == {"a1", "a2"}
    assert "a -> r1" in change.dropped["a1"]
    degraded = [flow for flow in FLOWS if flow.id in change.dropped]
    assert not air.admit(degraded).admitted
    reload(air, NETWORK)
    assert air.admit(degraded).admitted.keys() == {"a1", "a2"}


def test_slas_follow_their_node_to_a_new_parent(air):
    change = reload(air, network_of({**LINKS, "b": ("r1", 400)}))
    assert "route" in change.dropped.pop("b0")
    assert not change.dropped
    assert air.admit(FLOWS[-1:]).admitted["b0"].route == ("b", "r1", "core")


def test_a_removed_node_takes_its_cell_and_slas_along(air):
    change = reload(air, network_of({name: link for name, link in LINKS.items() if name != "b"}))
    assert change.dropped == {"b0": "its node b is no longer in the network"}
    assert set(air.live.cells) == {"a", "r1", "core"}


def test_a_held_cell_cannot_save_its_weakened_link(air):
    change = reload(air, network_of({**LINKS, "a": ("r1", 45)}), held={"r1": "silent"})
    assert set(change.dropped) == {"a1", "a2", "a3", "a4"}
    assert "held: silent" in change.dropped["a4"]


def test_a_shorter_table_limit_is_obeyed(air):
    assert set(reload(air, network_of(LINKS, max_table_slots=3)).dropped) == {"a1"}


def test_a_larger_margin_degrades_only_those_it_makes_late(air):
    flows = [replace(flow, deadline_slots=2 if flow.id == "a4" else 50) for flow in FLOWS]
    assert set(reload(air, NETWORK, flows).dropped) == {"a4"}
    assert air.live.promises["a1"].flow.deadline_slots == 50


def test_nodes_that_become_half_duplex_are_planned_afresh(air):
    change = reload(air, network_of(LINKS, duplex="half"))
    assert "half duplex" in change.dropped["b0"]
    assert "b0" in air.admit(FLOWS).admitted


def disturbed(rng, network):
    nodes = []
    for node in network.nodes:
        if node.parent is not None:
            node = rng.choice(
                [
                    *[node] * 4,
                    *[replace(node, capacity_bps=node.capacity_bps // rng.randint(2, 9))] * 3,
                    replace(node, parent=rng.choice(nodes).id),
                    replace(node, duplex="half"),
                    replace(node, max_table_slots=rng.randint(1, 9)),
                ]
            )
        nodes.append(node)
    return replace(network, nodes=tuple(nodes))


@pytest.mark.parametrize("seed", range(25))
def test_the_rest_stay_on_time_through_any_reload(seed):
    rng = random.Random(seed)
    air = Air(random_network(rng))
    for turn in range(3):
        air.admit([random_flow(rng, air.network, f"s{turn}.{n}", (10, 30, 90)) for n in range(7)])
    before = set(air.live.promises)
    change = reload(air, disturbed(rng, air.network))
    assert air.live.promises.keys() == before - change.dropped.keys()
    again = refit(air)
    assert (again.steps, again.dropped) == ((), {})
