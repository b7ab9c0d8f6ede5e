import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from slotwheel.files import read_network
from tests.support.files import NETWORK, run, saved
from tests.support.importing import GIGABIT
from tests.support.properties import examples_in_one_directory

TOPOLOGIES = Path(__file__).parents[3] / "shared" / "topologies"


def terragraph(*links):
    radios = {"p1": "pop", "p2": "pop", "a1": "A", "a2": "A", "home": "H", "b": "B"}
    return {
        "sites": [],
        "nodes": [
            {"name": name, "site_name": site, "pop_node": name == "p1"}
            | ({"node_type": 1} if name == "home" else {})
            for name, site in radios.items()
        ],
        "links": [
            {"a_node_name": a, "z_node_name": z, "link_type": kind, "is_alive": False}
            | {"is_backup_cn_link": (a, z) == ("p1", "home")}
            for a, z, kind in links
        ],
    }


RADIO_LINKS = [("p2", "a1", 1), ("a2", "home", 1), ("p1", "home", 1), ("home", "b", 1)]


@pytest.mark.parametrize("wires", [[("p1", "p2", 2), ("a1", "a2", "ETHERNET")], []])
def test_terragraph_sites_become_nodes(imported, wires):
    result = imported(terragraph(*RADIO_LINKS, *wires), *GIGABIT)
    # The backup link is passed over, and a client node relays for nobody.
    assert result.parents == {"pop": None, "A": "pop", "H": "A"}
    assert result.summary["radios"]["A"] == ["a1", "a2"]
    assert result.noted("left_out", "no usable path") == ["B"]
    assert len(result.noted("assumed", "is_alive")) == 4
    assert result.network.duplex == "half"


def test_radios_that_are_not_wired_together_stay_apart(imported):
    result = imported(terragraph(*RADIO_LINKS, ("p1", "p2", 2)), *GIGABIT, "--root", "p2")
    assert result.parents == {"pop": None, "a1": "pop", "H": "pop"}


def test_a_dead_wire_between_sites_is_not_used(imported):
    topology = terragraph(("p1", "a1", 1), ("p1", "b", 2), ("a1", "a2", 2))
    topology["links"][0]["is_alive"] = True
    assert imported(topology, *GIGABIT).parents == {"p1": None, "A": "p1"}


def test_netjson_prefers_two_good_links_to_a_bad_one(imported):
    costs = [("gw", "a", 1), ("10.0.0.1", "b", 1.5), ("gw", "b", 9), ("x", "y", 1)]
    graph = {
        "type": "NetworkGraph",
        "metric": "ETX",
        "nodes": [{"id": "gw", "label": "Roof"}, {"id": "a", "local_addresses": ["10.0.0.1"]}],
        "links": [{"source": a, "target": b, "cost": cost} for a, b, cost in costs],
    }
    graph["links"][0]["properties"] = {"capacity": "300 Mbit/s"}
    for content in (graph, {"type": "NetworkCollection", "collection": [graph]}):
        result = imported(content, "--root", "Roof", *GIGABIT, "--access-capacity", "50Mbps")
        assert result.parents == {"gw": None, "a": "gw", "b": "a"}
        assert [node.capacity_bps for node in result.network.nodes] == [None, 3 * 10**8, 10**9]
        assert {node.access_capacity_bps for node in result.network.nodes} == {5 * 10**7}
        assert result.noted("left_out", "no usable path") == ["x", "y"]
        assert [node.loss for node in result.network.nodes] == [None, None, 0.3334]
        assert result.noted("left_out", "lose more than half") == ["gw - b"]


GRAPHML = """<?xml version="1.0" encoding="{}"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="t" for="node" attr.name="type"/><key id="i" for="node" attr.name="iab_type"/>
<key id="d1" for="edge" attr.name="distance" attr.type="long"/>
<key id="d2" for="edge" attr.name="distance" attr.type="double"/>
<key id="p" for="edge" attr.name="pathloss"/>
<key id="l" for="all" attr.name="los" attr.type="boolean"><default>true</default></key>
<graph edgedefault="undirected">
<edge source="Köln" target="a_mt"><data key="d2">80.5</data><data key="p">-60</data></edge>
<node id="Köln"><data key="t">donor</data></node>
<node id="a_mt"><data key="i">mt</data></node><node id="a_relay"/>
<node id="group"><graph><node id="b"/><node id="c"/></graph></node>
<edge source="a_mt" target="a_relay"><data key="d1">0</data><data key="p">0.0</data></edge>
<edge source="a_relay" target="b"><data key="p">-62</data></edge>
<edge source="Köln" target="b"><data key="p">-110</data></edge>
<edge source="Köln" target="c"><data key="p">-70</data><data key="l">False</data></edge>
<hyperedge><endpoint node="b"/></hyperedge>
</graph></graphml>"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "iso-8859-1"])
def test_graphml(imported, encoding):
    content = GRAPHML.format(encoding).encode(encoding)
    result = imported(content, *GIGABIT)
    assert result.parents == {"Köln": None, "a_relay": "Köln", "b": "a_relay"}
    assert result.noted("left_out", "line of sight") == ["Köln - c"]
    assert result.noted("left_out", "hyperedges") == ["line 17"]
    assert imported(content, *GIGABIT, "--any-link").parents == {**result.parents, "c": "Köln"}


@pytest.mark.parametrize(
    "content",
    [
        "from,to\n1,010\n010,3\n",
        "Links\n\nSite A;Site B;Status\r\n1;010;up\r\n3;010;up\r\n1;3;planned\r\n3;3;up".encode(
            "utf-16"
        ),
        "node,parent\n1,\n010,1\n3,010\n",
        "1 010\n# a comment\n010 3\n",
        [[1.0, "010"], ["010", 3], [3.0, "010"]],
        [{"from": 1, "to": "010"}, {"from": "010", "to": 3}, {"from": 1, "to": 3, "status": "vpn"}],
        {"nodes": [1, "010", 3], "edges": [{"source": 1, "target": "010"}, ["010", 3]]},
        {
            "nodes": [{"name": "010"}, {"name": "1"}, {"name": "3"}],
            "links": [{"source": 1, "target": 0}, {"source": 0, "target": 2}],
        },
    ],
)
def test_edge_lists(imported, content):
    assert imported(content, "--root", "1", *GIGABIT).parents == {"1": None, "010": "1", "3": "010"}


def test_stated_capacities_are_used_and_steer_the_tree(imported):
    rows = "gw,a,1000\ngw,a,50\na,b,900\nb,a,800\ngw,b,10\n"
    result = imported(f"source,target,Capacity (Mbps)\n{rows}", "--root", "gw")
    assert result.parents == {"gw": None, "a": "gw", "b": "a"}
    assert [node.capacity_bps for node in result.network.nodes] == [None, 10**9, 8 * 10**8]
    assert result.noted("assumed", "access capacity of 800Mbps") == ["gw", "a", "b"]


def test_a_guessed_root_is_reported(imported):
    result = imported("from,to\nx,y\na,hub\nhub,b\n", *GIGABIT)
    assert result.network.roots == ("hub",)
    assert result.noted("assumed", "marks no gateway") == []


@examples_in_one_directory(15)
@given(data=st.data(), size=st.integers(3, 30))
def test_the_order_of_the_file_decides_nothing(imported, data, size):
    earlier = [st.lists(st.integers(0, n - 1), min_size=1, max_size=3) for n in range(1, size)]
    links = [[f"n{n}", f"n{m}"] for n, each in enumerate(earlier, 1) for m in data.draw(each)]
    flags = ("--root", "n0", "--root", "n1", *GIGABIT)
    first = imported(links, *flags)
    assert imported(data.draw(st.permutations(links)), *flags).network == first.network
    assert len(first.parents) == size
    assert all([a, b] in links or [b, a] in links for a, b in first.parents.items() if b)


@pytest.mark.parametrize(
    ("content", "flags", "cause"),
    [
        ("from,to\ngw,a\n", (), "states no capacity"),
        ("from,to,capacity\ngw,a,100\n", (), ":2: capacity: '100' has no unit"),
        ("from,to,capacity\ngw,a,-1Gbps\n", GIGABIT, ":2: capacity: must not be negative"),
        ("from,to,capacty\ngw,a,1Mbps\n", GIGABIT, "did you mean 'capacity'"),
        ("from,to\ngw,a\nb,\n", GIGABIT, ":3: to: is missing"),
        ("from,to\ngateway,a\n", ("--root", "gatway"), "did you mean 'gateway'"),
        ("hello world\n", GIGABIT, "no header"),
        ("Dear all, here it is at last, enjoy, bye", GIGABIT, "not Terragraph"),
        ({"a": 1}, GIGABIT, "not Terragraph"),
        ([], GIGABIT, "no nodes"),
        ("<svg/>", GIGABIT, "not GraphML"),
        ("<graphml>\n<graph>\n</graphml>", GIGABIT, ":3: not valid XML"),
        (NETWORK, GIGABIT, "network already"),
    ],
)
def test_refusals_write_nothing(imported, content, flags, cause):
    assert cause in imported.refusal(content, *flags)


@pytest.mark.skipif(not TOPOLOGIES.is_dir(), reason="the real topologies are not in this clone")
@pytest.mark.parametrize(
    ("name", "nodes", "roots"),
    [
        ("tg_lab_f8_b.json", 6, 1),
        ("tg_mpk15_outdoor.json", 6, 1),
        ("netjson_ninux_roma.json", 141, 1),
        ("iab_firenze_45_28.graphml", 22, 3),
        ("nycmesh_links.json", 938, 1),
    ],
)
def test_real_networks_import_and_plan(tmp_path, name, nodes, roots):
    path = tmp_path / "n.json"
    assert run("import", TOPOLOGIES / name, *GIGABIT, "-o", path).exit_code == 0
    network = read_network(path)
    assert (len(network.nodes), len(network.roots)) == (nodes, roots)
    rows = "".join(f"s{node},{node},1Mbps,50ms\n" for node in network.top_down[-5:])
    result = run("plan", path, saved(tmp_path, "s.csv", f"id,node,rate,deadline\n{rows}"), "--json")
    assert len(json.loads(result.stdout)["admitted"]) == 5
