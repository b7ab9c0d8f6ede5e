"""What a mesh knows beyond its best tree: spare links, each direction's rate, and loss."""

import pytest

from slotwheel.model import Backup
from tests.support.importing import GIGABIT, MBPS

RING = """\
from,to,forward_capacity_mbps,reverse_capacity_mbps,quality,status
core,east,900,400,100%,up
west,core,400,400,99.5%,up
ap,east,300,600,90%,up
west,ap,250,150,80%,up
shed,ap,50,50,100%,up
shed,west,50,50,100%,planned
"""


def test_spare_links_become_backups_with_their_own_rates_and_loss(imported):
    result = imported(RING, "--root", "core")
    nodes = result.network.by_id
    assert (nodes["east"].capacity_bps, nodes["east"].downlink_capacity_bps) == (4e8, 9e8)
    assert [nodes[node].loss for node in ("east", "west", "ap")] == [None, 0.005, 0.1]
    assert nodes["ap"].backups == (
        Backup("west", capacity_bps=150 * MBPS, downlink_capacity_bps=250 * MBPS, loss=0.2),
    )
    assert nodes["west"].backups == (
        Backup("ap", capacity_bps=250 * MBPS, downlink_capacity_bps=150 * MBPS, loss=0.2),
    )
    assert result.summary["no_backup"] == ["east", "shed"]
    said = imported.attempt(RING, "--root", "core").stdout
    assert "No backup for 2 of 4 nodes below the roots: east, shed" in said
    assert "cut packets to fit and lose up to 10% of grants" in said


def test_a_link_that_is_out_of_service_is_never_a_backup(imported):
    result = imported(RING, "--root", "core", "--any-link")
    assert result.network.by_id["shed"].backups == ()
    assert result.noted("left_out", "spare links marked planned") == ["shed - west"]


def test_a_link_in_reserve_is_a_backup_and_one_in_doubt_is_not(imported):
    for status, parents in (("standby", ["west"]), ("\uff55\uff50", ["west"]), ("kaputt", [])):
        result = imported(RING.replace("80%,up", f"80%,{status}"), "--root", "core")
        assert [backup.parent for backup in result.network.by_id["ap"].backups] == parents
    assert result.noted("left_out", "unknown status 'kaputt'") == ["west - ap"]


def test_a_spare_link_needs_a_capacity(imported):
    links = "from,to,capacity\ncore,a,1Gbps\ncore,b,1Gbps\na,b,\n"
    assert imported(links, "--root", "core").noted("left_out", "--capacity") == ["a - b"]
    assert imported(links, "--root", "core", *GIGABIT).summary["no_backup"] == []


def test_a_node_keeps_its_best_backups_in_order(imported):
    rows = "".join(f"core,r{n},9000\nap,r{n},{100 + n}\n" for n in range(20))
    result = imported(f"from,to,mbps\n{rows}", "--root", "core")
    parents = [backup.parent for backup in result.network.by_id["ap"].backups]
    assert parents == [f"r{n}" for n in range(18, 2, -1)]


def test_a_link_past_the_limit_of_loss_carries_no_more_than_was_measured(imported):
    result = imported("from,to,mbps,quality\ncore,far,100,20%\n", "--root", "core")
    assert (result.mbps["far"], result.network.by_id["far"].loss) == (40, 0.5)
    assert result.noted("assumed", "before you promise") == ["core - far"]


def test_devices_keep_each_directions_rate(imported):
    nodes = (
        "node,parent,capacity,access_upload_mbps,access_download_mbps\n"
        "core,,,,\nboth,core,1Gbps,20,80\ndown,core,1Gbps,,80\n"
    )
    by_id = imported(nodes, "--access-capacity", "10Mbps").network.by_id
    rates = {n: (v.access_capacity_bps, v.access_downlink_capacity_bps) for n, v in by_id.items()}
    assert rates == {"core": (1e7, None), "both": (2e7, 8e7), "down": (1e7, 8e7)}


@pytest.mark.parametrize(
    ("columns", "cells", "link"),
    [
        ("capacity,downlink_capacity", "400Mbps,900Mbps", (4e8, 9e8, None)),
        ("capacity,download", "400Mbps,900Mbps", (4e8, None, None)),
        ("mbps,CCQ (%)", "400,95", (4e8, None, 0.05)),
        ("mbps,PER", "400,3%", (4e8, None, 0.03)),
        ("mbps,packet loss", "400,0.02", (4e8, None, 0.02)),
    ],
)
def test_columns_as_operators_name_them(imported, columns, cells, link):
    node = imported(f"Site,Uplink to,{columns}\ncore,,,\nap,core,{cells}\n").network.by_id["ap"]
    assert (node.capacity_bps, node.downlink_capacity_bps, node.loss) == link


def test_a_column_of_losses_in_decibels_is_no_share_of_frames(imported):
    result = imported("from,to,mbps,loss\ncore,a,9,110\na,b,9,45\n", "--root", "core")
    assert {node.loss for node in result.network.nodes} == {None}
    assert result.noted("left_out", "not shares") == ["'110'", "'45'"]
    refusal = imported.refusal("from,to,mbps,loss\ncore,a,9,1\n", "--root", "core")
    assert "whose loss of 1 means 100%" in refusal


@pytest.mark.parametrize("costs", [(255, 51, 204), (1, 0.2, 0.8), (1.0, 5.0, 1.25)])
def test_costs_under_a_quality_metric_give_loss_on_any_scale(imported, costs):
    pairs = (("gw", "a"), ("gw", "b"), ("a", "b"))
    links = [{"source": a, "target": b, "cost": c} for (a, b), c in zip(pairs, costs, strict=True)]
    graph = {"type": "NetworkGraph", "metric": "TQ", "links": links}
    node = imported(graph, "--root", "gw", *GIGABIT).network.by_id["b"]
    assert (node.parent, node.loss, node.backups) == ("a", 0.2, ())
