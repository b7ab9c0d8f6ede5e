"""Handover, pre-emption and the management channel, with the real controller in virtual time."""

from dataclasses import replace

import pytest

import slotwheel
from slotwheel import InputError, LinkState, Management
from slotwheel.service.core.virtual import VirtualNetwork
from tests.support.outages import (
    MBPS,
    MS,
    NETWORK,
    active,
    assert_history_holds,
    declare,
    now,
    sla,
    slas,
    spans_of,
    wait,
)

MANAGED = replace(NETWORK, management=Management(rate_bps=200_000, deadline_ns=100 * MS))


@pytest.mark.parametrize("node", ["ap-3", "ap-2"], ids=["other links", "a shared link"])
def test_a_handover_makes_before_it_breaks(virtual, node):
    van = sla("van", "ap-1", 40, downlink_rate_bps=10 * MBPS)
    virtual.submit([van])
    wait(virtual, 1)
    assert virtual.submit([replace(van, node=node)], replace=True).admitted
    assert (slas(virtual)["van"].node, active(virtual)) == (node, {"van"})
    old, new = spans_of(virtual, "van")
    assert new.from_slot == old.until_slot and bool(new.held_until_slot) == (node == "ap-2")
    wait(virtual, 1)
    assert "ap-1" not in virtual.context.ledger.cells


@pytest.mark.parametrize(("ms", "cannot_hold"), [(7, None), (50, "ap-2"), (50, "core")])
def test_a_handover_onto_a_shared_link_pauses_if_new_data_cannot_wait(virtual, ms, cannot_hold):
    if cannot_hold:
        declare(virtual, cannot_hold, sends_down=True)
    van = sla("van", "ap-1", 10, ms, downlink_rate_bps=10 * MBPS, burst_bits=40_000)
    virtual.submit([van])
    assert virtual.submit([replace(van, node="ap-2")], replace=True).admitted
    old, new = spans_of(virtual, "van")
    assert 0 < new.from_slot - old.until_slot <= ms
    assert not new.held_until_slot


def test_a_handover_with_no_room_keeps_the_old_terms(virtual):
    virtual.submit([sla("van", "ap-1", 40), sla("full", "ap-3", 170)])
    (refused,) = virtual.submit([sla("van", "ap-3", 40)], replace=True).rejected
    assert refused.reason.endswith("its old terms stay")
    assert (slas(virtual)["van"].node, len(spans_of(virtual, "van"))) == ("ap-1", 1)


def full(**preemptible):
    utilities = {"x": 1, "y": 2, "z": 5}
    return [
        sla(n, "ap-2", 60, utility=u, preemptible=preemptible.get(n, False))
        for n, u in utilities.items()
    ]


def test_an_sla_displaces_the_cheapest_preemptible_ones_which_return_later(virtual):
    virtual.submit([*full(y=True, z=True), sla("far", "ap-3", preemptible=True, utility=0)])
    outcome = virtual.submit([sla("ambulance", "ap-2", 60, utility=100)])
    assert (outcome.displaced, active(virtual)) == (("y",), {"x", "z", "far", "ambulance"})
    assert "gave way to SLA 'ambulance'" in slas(virtual)["y"].reason
    virtual.release(["ambulance"])
    wait(virtual, 1)
    assert active(virtual) == {"x", "y", "z", "far"}


@pytest.mark.parametrize(("utility", "displaced"), [(3, ()), (3.5, ("x", "y"))])
def test_it_must_be_worth_more_than_all_that_it_displaces(virtual, utility, displaced):
    virtual.submit(full(x=True, y=True))
    outcome = virtual.submit([sla("large", "ap-2", 120, utility=utility)])
    assert (outcome.displaced, bool(outcome.admitted)) == (displaced, bool(displaced))


def test_a_rejection_names_a_cheap_set_whose_release_makes_room(virtual):
    virtual.submit([*full(), sla("far", "ap-3", utility=0)])
    large = sla("large", "ap-2", 120, utility=10**6)
    outcome = virtual.submit([large])
    assert (outcome.displaced, outcome.rejected[0].release_to_fit) == ((), ("x", "y"))
    virtual.release(["x", "y"])
    assert virtual.submit([large]).admitted


def test_no_two_live_slas_have_one_prefix(virtual):
    virtual.submit([sla("a", "ap-1", addresses=("2001:db8::/48",))])
    with pytest.raises(InputError, match="'a' and 'b' both have 2001:DB8:0::/48"):
        virtual.submit([sla("b", "ap-2", addresses=("2001:DB8:0::/48",))])
    assert virtual.submit([sla("b", "ap-2", addresses=("2001:db8::1",))]).admitted


def channels(virtual):
    promises = virtual.context.ledger.promises.values()
    return {p.flow.device: p.route[0] for p in promises if p.flow.id.startswith("management:")}


def test_every_node_keeps_a_management_channel_that_no_customer_takes():
    virtual = VirtualNetwork(MANAGED)
    wait(virtual, 1)
    home = {node.id: node.parent for node in MANAGED.nodes if node.parent}
    assert (channels(virtual), now(virtual).slas) == (home, ())
    assert not virtual.submit([sla("all", "ap-2", 200, utility=10**9)]).admitted
    assert virtual.submit([sla("most", "ap-2", 150)]).admitted
    with pytest.raises(InputError, match="only the network file"):
        virtual.release(["management:east"])

    virtual.set_links({"east": LinkState(is_down=True)})
    assert channels(virtual) == home | {"ap-1": "west"}, "cut-off nodes keep their room"
    assert virtual.set_links({"east": None}) == {}
    assert (channels(virtual), now(virtual).alarms) == (home, ())
    virtual.reload(NETWORK)
    assert (channels(virtual), active(virtual)) == ({}, {"most"})
    assert_history_holds(virtual)


def test_a_network_that_cannot_carry_management_is_told_which_link_is_short():
    nodes = [replace(n, capacity_bps=300_000) if n.id == "ap-2" else n for n in MANAGED.nodes]
    with pytest.raises(InputError, match=r"channel of node 'ap-2'.* link ap-2 -> east"):
        slotwheel.plan(replace(MANAGED, nodes=tuple(nodes)), [sla("a", "ap-1")])
