"""Fades, dead links and the way home, with the real controller in virtual time."""

from dataclasses import replace

import pytest

from slotwheel import Backup, InputError, LinkState, Network, Node
from slotwheel.admission.failover import present
from slotwheel.service.core.virtual import VirtualNetwork
from slotwheel_api.v1.agent_pb2 import LinkReport
from tests.support.outages import (
    MBPS,
    MS,
    NETWORK,
    active,
    assert_history_holds,
    now,
    parent,
    sla,
    slas,
    spans_of,
    wait,
)

DOWN, SILENT, HEARD = LinkState(is_down=True), LinkReport(is_silent=True), LinkReport()
THREE = [sla("a", "ap-1", downlink_rate_bps=9 * MBPS), sla("b", "ap-2"), sla("c", "ap-3")]


def test_a_dead_relay_degrades_only_the_slas_that_have_no_other_way(virtual):
    virtual.submit(THREE)
    wait(virtual, 10)
    virtual.report_links("core", {"east": SILENT})
    assert active(virtual) == {"c"}, "status must not wait for the tables"
    wait(virtual, 10)

    assert (active(virtual), parent(virtual, "ap-1")) == ({"a", "c"}, "west")
    lost = slas(virtual)["b"]
    assert (lost.reason, lost.link) == ("the link east -> core is down", "east")
    assert lost.since_unix_ns == pytest.approx(10 * 10**9, abs=5 * MS)
    assert lost.availability == pytest.approx(0.5, abs=0.001)
    assert 0.99 < slas(virtual)["a"].availability < slas(virtual)["c"].availability == 1
    assert len(spans_of(virtual, "c")) == 1
    assert {agent.node for agent in now(virtual).agents if agent.is_cut_off} == {"east", "ap-2"}
    (refused,) = virtual.submit([sla("d", "ap-2")]).rejected
    assert (refused.kind, refused.at) == ("unavailable", "east")

    virtual.report_links("core", {"east": HEARD})
    wait(virtual, 1.9)
    assert "b" not in active(virtual)
    wait(virtual, 0.3)
    assert active(virtual) == {"a", "b", "c"}
    wait(virtual, 17.8)
    assert slas(virtual)["b"].availability == pytest.approx(0.7, abs=0.005)


BUSY = [sla(f"s{n}", "ap-2", 20, utility=n + 1) for n in range(4)] + [sla("far", "ap-3", 20)]


def test_an_announced_fade_keeps_the_most_utility_without_a_break(virtual):
    virtual.submit(BUSY)
    wait(virtual, 1)
    assert set(virtual.set_links({"ap-2": LinkState(capacity_bps=45 * MBPS)})) == {"s0", "s1"}
    assert slas(virtual)["s0"].link == "ap-2"
    (link,) = now(virtual).links
    assert (link.node, link.capacity_bps, link.set_by) == ("ap-2", 45 * MBPS, "operator")
    wait(virtual, 1)
    assert virtual.set_links({"ap-2": None}) == {}
    assert [len(spans_of(virtual, each.id)) for each in BUSY] == [2, 2, 1, 1, 1]


def test_a_reported_fade_restarts_the_slas_that_still_fit(virtual):
    virtual.submit(BUSY)
    wait(virtual, 1)
    virtual.report_links("east", {"ap-2": LinkReport(capacity_bps=45 * MBPS)})
    assert active(virtual) == {"far"}
    wait(virtual, 0.2)
    assert active(virtual) == {"s2", "s3", "far"}


def test_a_fade_that_the_slices_still_fit_stops_nothing(virtual):
    virtual.submit(THREE)
    virtual.report_links("east", {"ap-2": LinkReport(capacity_bps=150 * MBPS)})
    wait(virtual, 1)
    assert len(virtual.timeline().flows) == 3
    assert not virtual.submit([sla("large", "ap-2", 160)]).admitted


def test_reported_loss_is_planned_for(virtual):
    virtual.submit([sla("a", "ap-2", 20, 100)])
    virtual.report_links("ap-2", {"east": LinkReport(loss=0.1)})
    wait(virtual, 1)
    assert active(virtual) == {"a"}
    assert virtual.context.ledger.promises["a"].uplink.rate_bits > 20_000 / 0.9


def test_degraded_slas_return_before_new_ones_are_admitted(virtual):
    virtual.submit([sla("old", "ap-2", 150)])
    virtual.report_links("ap-2", {"east": SILENT})
    virtual.report_links("ap-2", {"east": HEARD})
    wait(virtual, 2)
    assert not virtual.submit([sla("new", "ap-2", 150, utility=9)]).admitted


def test_a_flapping_link_causes_few_switches(virtual):
    virtual.submit(THREE)
    for _ in range(100):
        for report, seconds in ((SILENT, 1), (HEARD, 9)):
            virtual.report_links("ap-2", {"east": report})
            wait(virtual, seconds)
    assert 2 < len(spans_of(virtual, "b")) <= 8


def test_the_worse_end_is_believed_and_strangers_are_not(virtual):
    virtual.submit(THREE)
    virtual.report_links("ap-3", {"east": SILENT, "nobody": SILENT})
    virtual.report_links("ap-2", {"east": SILENT})
    virtual.report_links("east", {"ap-2": HEARD})
    wait(virtual, 30)
    assert active(virtual) == {"a", "c"}


def test_a_link_is_never_better_than_its_file(virtual):
    virtual.set_links({"ap-2": LinkState(capacity_bps=10**12)})
    assert (virtual.context.ledger.network, now(virtual).links) == (NETWORK, ())


def test_link_states_outlast_a_reload():
    virtual = VirtualNetwork(NETWORK)
    virtual.submit(THREE)
    virtual.set_links({"east": DOWN})
    assert set(virtual.reload(replace(NETWORK, guard_ns=1000))) == {"b"}
    assert parent(virtual, "ap-1") == "west"
    assert_history_holds(virtual)


@pytest.mark.parametrize(
    ("link", "state", "message"),
    [
        ("easst", DOWN, "no node has the id 'easst'.*east"),
        ("core", DOWN, "is a root"),
        (("ap-2", "west"), DOWN, "no link to 'west', but only to east"),
        ("east", LinkState(capacity_bps=-1), "more than zero"),
        ("east", LinkState(loss=float("nan")), "from 0 to 1"),
    ],
)
def test_a_bad_link_state_changes_nothing(virtual, link, state, message):
    with pytest.raises(InputError, match=message):
        virtual.set_links({"west": DOWN, link: state})
    assert now(virtual).links == ()


def mesh(**links):
    """Each node's parent, and then its backups with their capacities."""
    nodes = [
        Node(
            name, home, capacity_bps=100, backups=tuple(Backup(p, capacity_bps=c) for p, c in rest)
        )
        for name, (home, *rest) in links.items()
    ]
    return Network(slot_ns=MS, nodes=(Node("core"), *nodes))


def parents(network, down, **how):
    now = present(network, {(node, network.by_id[node].parent): DOWN for node in down}, **how)
    return {node.id: node.parent for node in now.network.nodes if node.id not in now.cut_off}


def test_a_node_takes_its_widest_backup_and_never_one_below_it():
    network = mesh(a=["core", ("d", 900), ("b", 10), ("c", 50)], b=["core"], c=["core"], d=["a"])
    assert parents(network, ["a"])["a"] == "c"
    assert parents(network, ["a", "c"])["a"] == "b"
    assert parents(network, ["a", "b", "c"]) == {"core": None}
    assert parents(network, ["a"], parents={"a": "b"})["a"] == "b", "it does not move needlessly"


def test_a_relay_may_hang_below_its_own_child_once_that_has_moved():
    network = mesh(a=["core", ("b", 50)], b=["a", ("core", 50)])
    assert parents(network, ["a"]) == {"core": None, "a": "b", "b": "core"}


def test_a_dead_relay_can_be_taken_out_of_the_network(virtual):
    virtual.submit(THREE)
    virtual.set_links({"east": DOWN})
    virtual.context.cells_to_free.add("east")  # As when its agent was away.
    nodes = [
        replace(n, parent="west", backups=()) if n.parent == "east" else n for n in NETWORK.nodes
    ]
    assert virtual.reload(replace(NETWORK, nodes=tuple(n for n in nodes if n.id != "east"))) == {}
    assert (active(virtual), now(virtual).links) == ({"a", "b", "c"}, ())


def test_a_failover_in_the_very_slot_of_an_admission(virtual):
    virtual.submit(THREE)
    assert set(virtual.set_links({"east": DOWN})) == {"b"}
    assert len(virtual.timeline().networks) == 2
