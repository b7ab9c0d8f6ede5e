"""Files with two readings: the safe one is taken and named, or the file is refused."""

import io

import openpyxl
import pytest
from openpyxl.styles import Font

from tests.support.importing import GIGABIT, MBPS

CORE = ("--root", "core")
CHAIN = {"core": None, "hill": "core", "farm": "hill"}


def one_link(**attributes):
    return [{"from": "core", "to": "hill", **attributes}]


def triangle(**direct):
    """`farm` has a direct link, with these attributes, and a detour."""
    links = [["core", "hill"], ["hill", "farm"]]
    return [{"from": a, "to": b} for a, b in links] + [{"from": "core", "to": "farm", **direct}]


def as_table(links):
    keys = list({key: None for link in links for key in link})
    rows = [keys, *([str(link.get(key, "")) for key in keys] for link in links)]
    return "\n".join(map("\t".join, rows))


in_json_and_csv = pytest.mark.parametrize("form", [list, as_table])


@in_json_and_csv
@pytest.mark.parametrize(
    "attributes",
    [
        {"link_capacity_mbps": 40},
        {"bandwidthMbps": 40},
        {"capacityBps": 40 * MBPS},
        {"MAX THROUGHPUT (MBPS)": 40},
        {"Rate in kbit/s": 40_000},
        {"Mbps": 40},
        {"bw": "40 Mbit/s"},
        {"capacity_mbit": 40},
        {"capacity": 40, "unit": "Mbps"},
        {"capacity": "1Gbps", "Rain capacity (Mbps)": 40},
        {"tx_rate_mbps": 90, "rx_rate_mbps": 40},
        {"Up (Mbps)": 40, "Down (Mbps)": 90},
        {"up": "40Mbps", "down": "90Mbps"},
        {"bandwidth": 20, "speed": "40Mbps"},
        {"bandwidth": "20MHz", "speed": "40Mbps"},
        {"channel_bandwidth_mhz": 20, "speed": "40Mbps", "Traffic (Mbps)": 3, "Capacity %": 7},
        {"tx-rate": "300Mbps-40MHz/2S/SGI", "rx-rate": "40Mbps-20MHz/1S"},
        {"capacity": "500Mbps", "LAN speed": "40Mbps-Full"},
        {"Capacity (Mbps)": 40, "distance": 3, "units": "km"},
        {"Link bandwidth": 20, "speed": "40Mbps", "capacity_date": "2024-05-01"},
        {"A->B (Mbps)": 90, "B to A (Mbps)": 40},
        {"capacity": "40Mbps", "capacity_source": "survey", "Wind speed": 3},
    ],
    ids=str,
)
def test_capacities_however_they_are_named(imported, form, attributes):
    assert imported(form(one_link(**attributes)), *CORE, *GIGABIT).mbps == {"hill": 40}


def test_capacities_a_level_down(imported):
    for attributes in (
        {"capacity": {"up": "40Mbps", "down": "90Mbps"}},
        {"capacity": "90Mbps", "properties": {"capacity": "40Mbps"}},
    ):
        assert imported(one_link(**attributes), *CORE).mbps == {"hill": 40}


@in_json_and_csv
def test_what_is_not_used_is_named(imported, form):
    extra = {"id": "l1", "Cost (USD)": 9, "access_capacity": "1Mbps", "start": "May", "end": "June"}
    result = imported(form(one_link(**extra)), *CORE, *GIGABIT)
    assert all(repr(key) in result.warnings for key in extra)
    assert all(repr(key) in imported.output.read_text() for key in extra)


def test_unused_keys_are_named_at_every_level(imported):
    graph = {"v": 1, "nodes": [{"id": "core", "properties": {"lat": 1}}], "links": one_link(a=[1])}
    warnings = imported({"by": "me", "topology": graph}, *CORE, *GIGABIT).warnings
    assert all(repr(key) in warnings for key in ("by", "v", "lat", "a"))
    graphml = """<graphml><key id="a" attr.name="capacity"/><key id="b" attr.name="capacity"/>
        <graph><data key="title">x</data><node id="core" x="1"><port name="p"/></node>
        <edge source="core" target="hill"><data key="a">1Mbps</data><data key="b">9Mbps</data>
        </edge></graph></graphml>"""
    result = imported(graphml, *CORE)
    assert all(repr(key) in result.warnings for key in ("title", "x", "<port>"))
    assert result.mbps == {"hill": 1}


@in_json_and_csv
@pytest.mark.parametrize(
    "direct",
    [
        *({"Link Status": word} for word in ("Link down", "not connected", "OUT OF SERVICE")),
        *({"state": word} for word in ("disconnected", "proposed", "defekt", "vpn", "0")),
        *({"status": w} for w in ("to be installed", "was active", "never connected", "fiber cut")),
        *({key: "down"} for key in ("Radio Status", "Status B")),
        {"ifOperStatus": 2},
        {"Tx CCQ": "95%", "Rx CCQ": "10%"},
        {"etx": 0},
        {"status": "active", "oper_status": "down"},
        {"is_online": False},
        {"disabled": True},
        {"backup": "yes"},
        {"uplink_mbps": 0, "downlink_mbps": 900},
        {"uplink_mbps": 900, "downlink_mbps": 0},
        {"source_tq": 1, "target_tq": 0},
        {"Quality (%)": 0},
        {"packet_loss": "100%"},
        {"etx": "inf"},
    ],
    ids=str,
)
def test_a_dead_or_doubtful_link_is_avoided(imported, form, direct):
    assert imported(form(triangle(**direct)), *CORE, *GIGABIT).parents == CHAIN


@in_json_and_csv
@pytest.mark.parametrize(
    ("key", "good", "poor"),
    [("lq", 1, 0.2), ("quality", 100, 1), ("tq", 255, 90), ("Loss (%)", 0, 70), ("etx", 1, 5)],
)
def test_link_quality_steers_the_tree_on_any_scale(imported, form, key, good, poor):
    links = [{key: good, **link} for link in triangle(**{key: poor})]
    assert imported(form(links), *CORE, *GIGABIT).parents == CHAIN
    links[2][key] = good
    assert imported(form(links), *CORE, *GIGABIT).parents["farm"] == "core"


@pytest.mark.parametrize("header", ["from,to", "Site A,Site B"])
@pytest.mark.parametrize("ends", [("core,farm", "farm,core"), ("farm,core", "core,farm")])
@pytest.mark.parametrize("bad", ["900,down", "0,up"])
def test_a_link_that_is_dead_one_way_is_dead(imported, header, ends, bad):
    rows = f"core,hill,50,up\nhill,farm,50,up\n{ends[0]},900,up\n{ends[1]},{bad}\n"
    result = imported(f"{header},capacity_mbps,status\n{rows}", *CORE)
    assert result.parents == CHAIN
    assert result.noted("left_out", "in one direction") == [ends[1].replace(",", " - ")]


def test_a_status_a_level_down_and_the_cost_of_a_broken_link(imported):
    direct = triangle(status={"value": "planned", "label": "Planned"})
    assert imported(direct, *CORE, *GIGABIT).parents == CHAIN
    links = [{"cost": 65_534, **link} for link in triangle(cost=65_535)]
    assert imported(links, *CORE, *GIGABIT).parents == CHAIN


def test_a_blank_among_ticks_is_in_doubt(imported):
    rows = "from,to,Active\ncore,hill,x\nhill,farm,x\ncore,farm,\n"
    assert imported(rows, *CORE, *GIGABIT).parents == CHAIN
    # Where the table has its own word for no, a blank says nothing.
    assert imported(f"{rows}core,barn,no", *CORE, *GIGABIT).parents["farm"] == "core"


def test_a_link_with_no_quality_among_measured_ones_is_named(imported):
    result = imported("from,to,etx\ncore,hill,1.25\nhill,farm,n/a", *CORE, *GIGABIT)
    assert result.noted("assumed", "no quality") == ["hill - farm"]


@pytest.mark.parametrize(("mbps", "parent"), [(100, "b"), (1000, "a")])
def test_a_slow_wire_on_a_site_stays_a_link(imported, mbps, parent):
    nodes = [{"id": "core"}, {"id": "a", "site": "s"}, {"id": "b", "site": "s"}, {"id": "farm"}]
    links = [["core", "a"], ["a", "b", {"type": "ethernet", "mbps": mbps}], ["b", "farm"]]
    result = imported({"nodes": nodes, "links": links}, *CORE, *GIGABIT)
    assert (result.parents["farm"], min(result.mbps.values())) == (parent, mbps)


@pytest.mark.parametrize(("role", "roots"), [("gateway", ("core",)), ("core", ("core", "hill"))])
def test_a_core_node_is_a_gateway_only_where_none_is_marked(imported, role, roots):
    nodes = [{"id": "core", "role": role}, {"id": "hill", "role": "core"}, {"id": "farm"}]
    assert imported({"nodes": nodes, "links": triangle()}, *GIGABIT).network.roots == roots


def test_only_the_first_of_two_graphs_is_read(imported):
    edge = '<edge source="core" target="hill"><data key="capacity">{}Mbps</data></edge>'
    graphs = "\n".join(f"<graph>{edge.format(mbps)}</graph>" for mbps in (5, 900))
    result = imported(f"<graphml>{graphs}</graphml>", *CORE)
    assert (result.mbps, result.noted("left_out", "graphs")) == ({"hill": 5}, ["line 2"])


def test_a_row_that_is_struck_through_is_refused(imported):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in (["from", "to", "note"], ["core", "hill", "old"], ["core", "farm"]):
        book.active.append(row)
    for name in ("C2", "B3"):
        book.active[name].font = Font(strike=True)
    book.save(content)
    errors = imported.refusal(content.getvalue(), *CORE, *GIGABIT).split("error: ")[1:]
    assert len(errors) == 1 and ":3: to: is struck through" in errors[0]


def test_a_link_that_is_used_is_never_listed_as_left_out(imported):
    rows = "core,hill,500,up\nhill,core,100,up\nhill,farm,70,up\nhill,farm,900,down\n"
    result = imported(f"from,to,capacity_mbps,status\n{rows}", *CORE)
    assert result.mbps == {"hill": 100, "farm": 70}
    assert [note["items"] for note in result.summary["left_out"]] == [["hill - farm (marked down)"]]


def test_a_downlink_alone_says_nothing_of_the_uplink(imported):
    assert "states no capacity" in imported.refusal(one_link(download_mbps=900), *CORE)
    assert imported(one_link(download_mbps=900), *CORE, "--capacity", "9Mbps").mbps == {"hill": 9}


def test_a_node_that_is_down_relays_nothing(imported):
    nodes = [{"id": "core"}, {"id": "farm", "status": "offline"}]
    links = [*triangle(), {"from": "farm", "to": "barn"}]
    result = imported({"nodes": nodes, "links": links}, *CORE, *GIGABIT)
    assert result.noted("left_out", "no usable path") == ["barn", "farm"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("node,parent\ncore,\nhill,core\nfarm,ridge", ":4: parent: unknown parent 'ridge'"),
        ("node,parent\ncore,-\nhill,core\nfarm,hil", "did you mean 'hill'"),
        ("child,parent\nhill top,core\nfarm,hill tpo", ":3: parent: unknown parent 'hill tpo'"),
        ("child,parent\nhill,core\nfarm,Core", "did you mean 'core'"),
        *(
            (f"node,parent\nhilltop,core\ntower1,core\nfarm,{slip}", ":4: parent: unknown parent")
            for slip in ("Hilltop Tower", "hilltoo", "tower01", "tower2", "#N/A", "TBD", "?")
        ),
        ("node,parent\ntower1,core\na,tower2\nb,tower3", "did you mean 'tower1'"),
        *((one_link(**{"Link capacity": text}), "rate") for text in ("50M", "~50 Mbps", "DOWN")),
        (one_link(**{"DL/UL": "300/100"}), "'300/100' is two rates"),
        (one_link(mbps="50-100"), "'50-100' is two rates"),
        (one_link(capacity_mbps=10, unit="Gbps"), "'mbps' here, but 'Gbps' beside it"),
        ({"a": {"downloadBandwidthMbps": 5, "uploadBandwithMbps": 5}}, "'uploadBandwidthMbps'?"),
        ([{"identification": {"name": "r", "model": "LBE"}}], "UISP's list of devices"),
        ({"nodes": [{"id": "a", "parent": None}, {"id": "b", "parent": "c"}]}, "unknown parent"),
        ("from,to\ncore,Hill Top\nhill-top,farm", ":3: from: 'hill-top' differs only in spacing"),
        ("from,to\ncore,Café\nCafe,farm", "accents from 'Café' on line 2"),
        ({"nodes": ["core", "Hill"], "links": one_link()}, "letter case from 'Hill'"),
        (
            {
                "nodes": [{"id": 1, "label": "hill"}, {"id": 2, "label": "hill"}],
                "links": one_link(),
            },
            "may be any of the nodes '1', '2'",
        ),
        ({"nodes": [{"name": "1"}, {"name": "0"}], "links": [[0, 1]]}, "places in the list"),
        ("core,hill,5Mbps\nfrom,to,capacity\nhill,farm,9Mbps", ":1: this row looks like data"),
        ("from,to\ncore,hill\nto,from\nfarm,hill", ":3: this is a second header"),
        ("A,B\n" + "".join(f"n{n},m\n" for n in range(60)) + "B,m", ":62: this row names a node"),
        ("from,to,Capacity (100 kbps)\ncore,hill,5", "not a unit of rate"),
        ("from,to,capacity,Capacity\ncore,hill,1Mbps,2Mbps", "repeated"),
        ("from,to,Link rate (Mbps)\ncore,hill,-", "is not a rate"),
        ("from,to\ncore,1.23457E+11\n1.23457E+11,farm", ":2: to: a spreadsheet has rounded"),
        ("// exported\n{}", "JSON has no comments"),
        (one_link(capcity="1Mbps"), "did you mean 'capacity'"),
        ("from,to,status\ncore,hill,planned", "core > hill (marked planned)"),
        ("from,to\ncore,core", "no link between two nodes"),
        ("node,parent\ncore,\nhill,", "no link between two nodes"),
        ({"nodes": [{"id": "gw", "gateway": True}], "links": one_link()}, "name a gateway that"),
        ("<kml/>", "this is KML"),
        ({"type": "FeatureCollection"}, "GeoJSON"),
    ],
)
def test_refusals(imported, content, cause):
    assert cause in imported.refusal(content, *GIGABIT)


@pytest.mark.filterwarnings("ignore:.*are two nodes")
def test_lookalikes_can_be_kept_apart_and_accents_are_one_name(imported):
    result = imported("from,to\ncore,x\ncore,X", *CORE, *GIGABIT, "--exact-names")
    assert result.parents == {"core": None, "x": "core", "X": "core"}
    result = imported("from,to\nCaf\xe9,a\nb,Cafe\u0301", "--root", "Cafe\u0301", *GIGABIT)
    assert result.parents == {"Caf\xe9": None, "a": "Caf\xe9", "b": "Caf\xe9"}


@pytest.mark.parametrize(
    ("content", "flags", "roots"),
    [
        ("child,parent\na,gw-1\nb,gw-2", (), ("gw-1", "gw-2")),
        ("child,parent\na,gw-1\nb,gw-2\nc,north pop", (), ("gw-1", "gw-2", "north pop")),
        ("child,parent\nn3,n1\nn4,n2", (), ("n1", "n2")),
        ("node,parent\ncore,\na,core\nb,pop", (*CORE, "--root", "pop"), ("core", "pop")),
        ("node,parent\ncore,none\na,core\nb,b\nc,b", (), ("b", "core")),
        ("node,parent,gateway\ncore,,yes\na,core,\nforgotten,,\nc,forgotten,", (), ("core",)),
        ("Tower,Parent,Mbps\ncore,,\na,core,9\nforgotten,,9\nc,forgotten,9", (), ("core",)),
        ("id,name,parent\n1,core,\n2,hill,core\n3,farm,2", (), ("1",)),
        ("node,parent\nTotal,\nhill,Total\nSum,", (), ("Total",)),
    ],
)
def test_the_gateways_of_a_list_of_parents(imported, content, flags, roots):
    assert imported(content, *flags, *GIGABIT).network.roots == roots


def test_several_rows_with_no_parent_are_pointed_out(imported):
    result = imported("node,parent\ncore,\nhill,core\nfarm,", *GIGABIT)
    assert result.noted("assumed", "check that each") == ["core", "farm"]


def test_a_list_of_parents_describes_nodes_too(imported):
    rows = "core,,,0,\nhill,core,90,25,half\n"
    nodes = imported(f"node,parent,capacity_mbps,Access (Mbps),duplex\n{rows}").network.nodes
    assert [(n.access_capacity_bps, n.duplex) for n in nodes] == [(None, None), (25 * MBPS, "half")]


@pytest.mark.parametrize(
    "content",
    [
        "A,B\nB,C",
        "A,B,active\nB,C,active",
        "A;B;1,5Gbps\nB;C;2Gbps\nTotal;;3,5Gbps",
        "A,B,Capacity\nA,B,1Gbps\nB,C,1Gbps",
        "Site A,Site B,Active\nA,B,yes\nB,C,yes\nA,C,no",
        "Sites\nFrom,1 May,To,31 May\nfrom,to\nA,B\nFROM,TO\nB,C",
        "from,to,Bandwidth,Capacity,Distance\n,,MHz,Mbps,km\nA,B,40,9,1\nB,C,40,9,2",
        "from,to,Mbps\nA,B,9\nA subtotal,,9\nB,C,9\n,Total:,18",
        "from,to,Mbps\nA,B,9\nB,C,9\nTotal,2,18",
        "from,to\nA,B\n# A,C\nB,C",
        "Ref,from,to,Mbps\nx,A,B,9\ny,B,C,9\nTotal,,,18",
    ],
)
def test_headers_are_told_from_data_units_and_totals(imported, content):
    result = imported(content, "--root", "A", *GIGABIT)
    assert result.parents == {"A": None, "B": "A", "C": "B"}
    assert not [note for note in result.summary["left_out"] if "no usable path" in note["text"]]
