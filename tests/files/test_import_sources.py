"""LibreQoS, UISP, meshviewer and Terragraph. The files are made up, in each tool's format."""

import json

import pytest

from tests.support.files import saved
from tests.support.importing import GIGABIT, MBPS


def shaped(down, up, **more):
    return {"downloadBandwidthMbps": down, "uploadBandwidthMbps": up, **more}


def test_libreqos_network_json(imported):
    town = shaped(9, 9, virtual=True, children={"ap": shaped(50, 12.5, id="uisp:device:1")})
    hill = shaped(300, 80, type="site", children={"town": town, "dead": shaped(0, 0)})
    tree = {"core": shaped(900, 900, children={"hill": hill}), "nodes": shaped(70, 70)}
    result = imported(tree)
    assert result.parents == {"core": None, "nodes": None, "hill": "core", "ap": "hill"}
    assert result.mbps == {"hill": 80, "ap": 12.5}
    assert result.network.by_id["hill"].access_capacity_bps == 80 * MBPS
    assert result.noted("left_out", "virtual") == ["town"]
    assert result.network.by_id["hill"].access_downlink_capacity_bps == 300 * MBPS
    flagged = imported(tree, "--access-capacity", "5Mbps").network
    assert {node.access_capacity_bps for node in flagged.nodes} == {5 * MBPS}


def test_a_deep_libreqos_tree(imported):
    tree = {}
    for level in range(60):
        tree = {f"n{level}": shaped(9, 9, children=tree)}
    assert len(imported(tree).parents) == 60


def test_libreqos_manual_network(imported):
    header = "Site Name,Download Mbps,Upload Mbps,Parent Site Name"
    result = imported(f"{header}\nfarm,60,20,hill\nhill,300,80,core\ncore,900,700,\n")
    assert result.mbps == {"hill": 80, "farm": 20}
    assert [node.access_capacity_bps / MBPS for node in result.network.nodes] == [700, 80, 20]


def site(name, parent=None, kind="site", **more):
    above = {"id": f"id-{parent}", "name": parent} if parent else None
    own = {"id": f"id-{name}", "name": name, "type": kind, "parent": above, **more}
    return {"id": own["id"], "identification": own, "qos": {"uploadSpeed": 1}}


def end(name, mode=None, down=None, up=None, role="router"):
    overview = {"wirelessMode": mode, "downlinkCapacity": down, "uplinkCapacity": up}
    device = {"identification": {"id": f"{name}-{mode}", "role": role}, "overview": overview}
    return {"site": {"identification": site(name)["identification"]}, "device": device}


def data_link(a, b, state="active", kind="wireless", **more):
    return {"from": a, "to": b, "state": state, "type": kind, **more}


INTERNET = data_link(end("core"), end("core"), kind="ethernet", canDelete=False)
DATA_LINKS = [
    data_link(end("hill", "sta-ptp", 3e8, 9e7), end("core", "ap-ptp", 4e8, 8e7)),
    data_link(end("hill", "ap-ptmp", 1e6, 1e6), end("shed", "sta"), kind="ethernet"),
    data_link(end("hill", None, 5e7, 6e7), end("farm")),
    data_link(end("core", "ap", 9e8, 9e8), end("farm", "sta"), "disconnected"),
    data_link(end("core"), end("barn"), "proposed"),
    data_link(end("hill", "ap"), end("hill", "sta"), kind="ethernet"),
    data_link(end("hill"), None),
]


def test_uisp_data_links(imported):
    result = imported([INTERNET, *DATA_LINKS], *GIGABIT)
    assert result.parents == {"core": None, "hill": "core", "farm": "hill", "shed": "hill"}
    assert result.mbps == {"hill": 80, "farm": 50, "shed": 1000}
    assert result.noted("left_out", "no usable path") == ["barn"]
    assert len(result.noted("left_out", "lack an end")) == 1


def test_uisp_link_of_a_dead_device_and_a_station_with_no_figures(imported):
    dead = end("farm", "sta-ptmp", 5e7, 5e7)
    dead["device"]["status"] = "disconnected"
    sector = end("core", "ap-ptmp", 3e8, 3e8)
    links = [INTERNET, data_link(sector, dead), data_link(sector, end("hill", "sta-ptmp"))]
    result = imported(links)
    assert result.mbps == {"hill": 300}
    assert result.noted("assumed", "its access point's") == ["core - hill"]


def test_uisp_sites_alone_and_with_data_links(imported, tmp_path):
    sites = [
        site("core"),
        site("hill", "core"),
        site("farm", "core"),
        site("lost", kind="endpoint"),
    ]
    alone = imported(sites, *GIGABIT)
    assert alone.parents == {"core": None, "hill": "core", "farm": "core"}
    assert "'qos'" in alone.warnings
    # A tower whose parent nobody set is no gateway.
    sites.append(site("shed"))
    links = saved(tmp_path, "links.json", json.dumps(DATA_LINKS))
    for result in (
        imported(sites, links, *GIGABIT),
        imported({"sites": sites, "dataLinks": DATA_LINKS}, *GIGABIT),
    ):
        assert result.parents == {"core": None, "hill": "core", "farm": "hill", "shed": "hill"}
    assert "only UISP's" in imported.refusal("from,to\na,b", links)


def test_uisp_sites_that_share_a_name_stay_apart(imported):
    twins = [end("a", "sta"), end("b", "sta")]
    for twin in twins:
        twin["site"]["identification"]["name"] = "Smith"
    links = [data_link(end("core", "ap", role="gateway"), twin) for twin in twins]
    assert set(imported(links, *GIGABIT).mbps) == {"Smith (id-a)", "Smith (id-b)"}


def test_meshviewer(imported):
    names = {"1": "gw", "2": "hill", "3": "farm", "4": "ffx", "5": "ffx", "6": "gone"}
    nodes = [
        {"node_id": n, "hostname": name, "is_gateway": n == "1", "is_online": n != "6"}
        | {"gateway": "1"}
        for n, name in names.items()
    ]
    links = [
        {"source": a, "target": b, "source_tq": tq, "target_tq": 1, "type": kind}
        for a, b, tq, kind in [
            ("2", "1", 1, "other"),
            ("1", "2", 0, "wifi"),  # A second interface, not the first one's way back.
            ("3", "2", 0.8, "wifi5"),
            ("3", "1", 1, "vpn"),
            ("4", "1", 1, "vpn"),
            ("5", "4", 1, "wifi"),
            ("6", "1", 1, "wifi"),
        ]
    ]
    result = imported({"timestamp": "2024", "nodes": nodes, "links": links}, *GIGABIT)
    expected = {"hill": "gw", "farm": "hill", "ffx (4)": "gw", "ffx (5)": "ffx (4)"}
    assert result.parents == {"gw": None, **expected}
    assert imported({"nodes": nodes, "links": links}, "--root", "3", *GIGABIT).network.roots == (
        "farm",
    )


PLANNER = """\
Link Geohash,Link Type,Status,Tx Site Name,Rx Site Name,Distance,Data Flow (Gbps),Throughput (Gbps),Estimated SNR (dB)
a,WIRELESS_BACKHAUL,EXISTING,pop,hill,90,0.1,1.8,20
a,WIRELESS_BACKHAUL,EXISTING,hill,pop,90,0.0,1.2,17
b,WIRELESS_ACCESS,PROPOSED,hill,home,40,0.1,0.9,N/A
c,WIRELESS_ACCESS,PROPOSED,far,home,40,0.0,0.9,N/A
d,WIRELESS_BACKHAUL,CANDIDATE,pop,far,200,0.0,0.3,3
e,WIRELESS_BACKHAUL,UNREACHABLE,far,lost,200,0.0,0.3,3
"""  # noqa: E501


def test_terragraphs_planner(imported):
    result = imported(PLANNER, "--root", "pop")
    assert result.mbps == {"hill": 1200, "home": 900} and result.network.duplex == "half"
    assert imported(PLANNER, "--root", "pop", "--any-link").parents["far"] == "pop"
    pairs = imported("sites\npop --> hill\nhill-->home\n", "--root", "pop", *GIGABIT)
    assert pairs.parents == {"pop": None, "hill": "pop", "home": "hill"}


def test_a_running_terragraph_controller_knows_which_links_are_dead(imported):
    links = [("pop", "a", True), ("a", "b", True), ("pop", "b", False)]
    topology = {
        "nodes": [{"name": name, "pop_node": name == "pop"} for name in ("pop", "a", "b")],
        "links": [{"a_node_name": a, "z_node_name": z, "is_alive": up} for a, z, up in links],
    }
    assert imported(topology, *GIGABIT).parents["b"] == "a"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({}, "flat network"),
        ({"a": shaped(9, 9, children={"a": shaped(9, 9)})}, ":6: the name 'a' is repeated"),
        ({"a": shaped(9, 9, children={"b": shaped(9, -1)})}, "uploadBandwidthMbps: must not be"),
        ({"a": shaped(9, 9, children={"b": 5})}, "must describe a node"),
        ({"a": shaped(9, 9, children=["b"])}, "must map names to nodes"),
        ([site("core"), site("hill", "gone")], "unknown parent 'id-gone'"),
        ([data_link(end("a", "ap", "fast"), end("b"))], "downlinkCapacity: 'fast bps' is not"),
        ([site("core"), 7], "entry 2 is neither"),
        ({"version": 1, "batadv": {}}, "meshviewer.json"),
        ("sites\na --> b\nc\n", ":3: sites: must name two sites"),
    ],
)
def test_refusals(imported, content, cause):
    assert cause in imported.refusal(content, *GIGABIT)
