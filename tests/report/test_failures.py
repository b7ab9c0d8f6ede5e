"""The ranking of links and nodes by what their failure would cost."""

from dataclasses import replace
from random import Random

import pytest

from slotwheel import plan
from slotwheel.admission.failover import links_of, present
from slotwheel.files import read_network, read_slas
from slotwheel.model import Backup, LinkState, Management, Network, Node, Sla
from slotwheel.report.failures import Failure, rank_failures
from tests.support.pages import MBPS, MS, with_a_relay
from tests.support.service import ROOT

AMPLE_SECONDS = 600


def losses(network, slas, seconds=AMPLE_SECONDS):
    ranked = rank_failures(network, slas, seconds)
    return {(each.failure.kind, each.failure.node): each.lost_utility for each in ranked}


def test_failures_are_ranked_by_what_no_backup_saves():
    found = losses(*with_a_relay())
    assert list(found.values()) == sorted(found.values(), reverse=True)
    assert found == {
        ("node", "core"): 24,
        **{(kind, node): 8 for kind in ("link", "node") for node in ("relay", "west", "ap-2")},
        ("node", "ap-1"): 8,
        ("link", "ap-1"): 0,
    }


@pytest.mark.parametrize("seconds", [0, AMPLE_SECONDS])
@pytest.mark.parametrize(
    ("limits", "lost"),
    [
        ({"spare_bps": 25 * MBPS}, 4),
        # West's own 40 Mbit/s stay, and leave room for one more SLA.
        ({"west_bps": 58 * MBPS}, 6),
        (
            {
                "spare_bps": 25 * MBPS,
                "management": Management(rate_bps=3 * MBPS, deadline_ns=20 * MS),
            },
            6,
        ),
    ],
)
def test_a_backup_saves_only_what_it_and_the_links_above_have_room_for(limits, lost, seconds):
    assert losses(*with_a_relay(**limits), seconds)["link", "ap-1"] == lost


@pytest.mark.parametrize("seconds", [0, AMPLE_SECONDS])
def test_the_way_down_needs_room_too(seconds):
    network, slas = with_a_relay()
    spare = Backup("west", capacity_bps=1000 * MBPS, downlink_capacity_bps=35 * MBPS)
    nodes = (replace(node, backups=(spare,)) if node.backups else node for node in network.nodes)
    slas = [replace(sla, rate_bps=0, downlink_rate_bps=10 * MBPS) for sla in slas]
    assert losses(replace(network, nodes=tuple(nodes)), slas, seconds)["link", "ap-1"] == 2


@pytest.mark.parametrize(
    ("hasty", "seconds", "lost", "is_estimate"),
    [
        # Its new route is too long for it.
        ("ap", 0, 1, True),
        # It takes little airtime, but needs every slot of the new parent. Only a plan sees that.
        ("west", 0, 0, True),
        ("west", 1e-9, 0, True),
        ("west", AMPLE_SECONDS, 1, False),
    ],
)
def test_deadlines_count_too(hasty, seconds, lost, is_estimate):
    access, backups = (
        {"access_capacity_bps": 100 * MBPS},
        (Backup("west", capacity_bps=100 * MBPS),),
    )
    nodes = (
        Node("core"),
        Node("other"),
        Node("west", "other", capacity_bps=100 * MBPS, **access),
        Node("ap", "core", capacity_bps=100 * MBPS, **access, backups=backups),
    )
    slas = [
        Sla(f"at-{node}", node, rate_bps=MBPS, deadline_ns=(2 if node == hasty else 50) * MS)
        for node in ("ap", "west")
    ]
    ranked = rank_failures(Network(slot_ns=MS, nodes=nodes), slas, seconds)
    (impact,) = (each for each in ranked if each.failure == Failure("link", "ap"))
    assert (impact.lost_utility, impact.is_estimate) == (lost, is_estimate)


@pytest.mark.system
def test_real_radios_lose_more_than_airtime_alone_shows():
    """With half duplex, the search often finds no plan around the SLAs that it must keep."""
    network = read_network(ROOT / "configs/valley-network.yaml")
    slas = read_slas(ROOT / "configs/valley-slas.yaml")
    admitted = {entry.id for entry in plan(network, slas).admitted}
    slas = [sla for sla in slas if sla.id in admitted]
    estimated, planned = (losses(network, slas, seconds) for seconds in (0, AMPLE_SECONDS))
    assert planned["node", "north-mast"] > estimated["node", "north-mast"]
    assert all(planned[failure] >= loss for failure, loss in estimated.items())


def test_a_root_that_fails_loses_only_what_cannot_move_to_another():
    network, slas = with_a_relay()
    nodes = (replace(node, parent=None) if node.id == "west" else node for node in network.nodes)
    assert losses(replace(network, nodes=tuple(nodes)), slas)["node", "core"] == 8


@pytest.mark.parametrize("seed", range(10))
def test_nodes_move_as_they_would_in_the_whole_network(seed):
    random, nodes = Random(seed), [Node("0", access_capacity_bps=100 * MBPS)]
    for number in range(1, 12):
        parent = random.randrange(number)
        spares = random.sample(sorted(set(range(12)) - {number, parent}), random.randrange(3))
        backups = tuple(
            Backup(str(n), capacity_bps=random.randrange(50, 99) * MBPS) for n in spares
        )
        link = {"capacity_bps": random.randrange(50, 99) * MBPS, "access_capacity_bps": 100 * MBPS}
        nodes.append(Node(str(number), str(parent), **link, backups=backups))
    network = Network(slot_ns=MS, nodes=tuple(nodes))
    slas = [Sla(f"at-{node.id}", node.id, rate_bps=MBPS, deadline_ns=99 * MS) for node in nodes]
    links = [(node.id, link.parent) for node in nodes for link in links_of(node)]
    impacts = rank_failures(network, slas, 0)
    assert len(impacts) == 23
    for impact in impacts:
        kind, name = impact.failure.kind, impact.failure.node
        own = [(name, network.by_id[name].parent)]
        down = own if kind == "link" else [link for link in links if name in link]
        after = present(network, dict.fromkeys(down, LinkState(is_down=True)))
        assert {flow.node for flow in impact.cut_off} == after.cut_off | (
            {name} if kind == "node" else set()
        )
        parents = {node.id: node.parent for node in after.network.nodes}
        assert {node.id: node.parent for node in nodes} | impact.moves == parents
