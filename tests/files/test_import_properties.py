"""A random mesh, in any format and with any habits, gives its tree or a refusal with the cause."""

import gzip

import pytest
from hypothesis import assume, given, note
from hypothesis import strategies as st

from slotwheel.model.names import composed
from tests.support import mesh_writers as writers
from tests.support.importing import GIGABIT
from tests.support.mesh_writers import Edge, decomposed
from tests.support.properties import examples_in_one_directory

# Some are headings, statuses or labels of totals too.
NAMES = [
    *("A", "B", "Z", "node1", "node2", "Site A", "start", "source", "active", "Total", "010", "7"),
    *("Café", "Köln Süd", "Hill Top", "a,b;c", 'the "barn"', "no", "null", "ap-1-11", "ap-11-1"),
]
# What each format cannot hold.
FORMATS = {
    writers.link_table: "",
    writers.link_workbook: "",
    writers.bare_table: "directions punctuation colour",
    writers.parent_table: "spares",
    writers.libreqos_table: "spares",
    writers.planner_table: "",
    writers.json_list: "",
    writers.netjson: "",
    writers.graphml: "",
    writers.terragraph: "capacities",
    writers.meshviewer: "capacities",
    writers.libreqos_tree: "spares slips",
    writers.uisp_links: "slips",
    writers.uisp_sites: "spares capacities",
}
# The writers choose each habit with this, so a failure shrinks to the plainest file that shows it.
HABITS = st.randoms(use_true_random=False)
RATES = st.integers(500, 999)


@st.composite
def meshes(draw, lacks):
    """The roots, the edges, and those of the right tree.

    A spare link is dead, or too slow for any detour.
    """
    pool = [name for name in NAMES if "punctuation" not in lacks or not {*name} & {*',;"'}]
    count = draw(st.integers(1, 2))
    names = draw(st.lists(st.sampled_from(pool), min_size=2 * count, max_size=12, unique=True))
    roots, edges, tree = names[:count], [], {}
    for place, child in enumerate(names[count:], count):
        is_first = place < 2 * count  # Each root has one working link.
        parent = names[place - count] if is_first else draw(st.sampled_from(names[:place]))
        written = draw(st.sampled_from([parent, decomposed(parent)]))
        is_up = is_first or draw(st.integers(0, 5)) < 5
        edges.append(Edge(child, parent, written, draw(RATES), draw(RATES), is_up))
        if is_up and (parent in roots or parent in tree):
            tree[child] = edges[-1]
    spare = st.tuples(st.sampled_from([*tree]), st.sampled_from([*roots, *tree]), st.booleans())
    for child, parent, works in draw(st.lists(spare, max_size=0 if "spares" in lacks else 4)):
        if child != parent and all({child, parent} != {*edge[:2]} for edge in edges):
            is_up = works and "capacities" not in lacks
            edges.append(Edge(child, parent, parent, *[3 if is_up else 9999] * 2, is_up))
    return roots, edges, tree


def encoded(random, content):
    if isinstance(content, str):
        content = content.encode(random.choice(["utf-8", "utf-8-sig", "utf-16"]))
    return gzip.compress(content) if random.random() < 0.2 else content


def flags_for(roots):
    return (*GIGABIT, *(f"--root={root}" for root in roots))


def described(link):
    down_bps = link.downlink_capacity_bps or link.capacity_bps
    return composed(link.parent), link.capacity_bps / 10**6, down_bps / 10**6


def expected(edge, lacks):
    if "capacities" in lacks:
        return edge.parent, 1000, 1000
    rates = (edge.mbps,) * 2 if "directions" in lacks else (edge.up_mbps, edge.down_mbps)
    return edge.parent, *rates


def other_ways(edges, tree):
    """Each end of a working spare link, with the other end, unless that lies below it."""

    def route(node):
        return [node, *route(tree[node].parent)] if node in tree else [node]

    for edge in edges:
        if edge.is_up and edge.up_mbps == 3:
            pairs = (edge.child, edge.parent), (edge.parent, edge.child)
            yield from ((a, b) for a, b in pairs if a in tree and a not in route(b))


@pytest.mark.parametrize("write", FORMATS)
@examples_in_one_directory(15)
@given(data=st.data(), random=HABITS)
def test_the_same_network_comes_back(imported, write, data, random):
    lacks = FORMATS[write]
    roots, edges, tree = data.draw(meshes(lacks))
    note(content := write(random, edges))
    result = imported(encoded(random, content), *flags_for(roots))
    nodes = [node for node in result.network.nodes if node.parent]
    assert {composed(node.id): described(node) for node in nodes} == {
        child: expected(edge, lacks) for child, edge in tree.items()
    }
    assert {(composed(node.id), *described(b)) for node in nodes for b in node.backups} == {
        (child, parent, 3, 3) for child, parent in other_ways(edges, tree)
    }
    assert "colour" in lacks or "'colour'" in result.warnings


@pytest.mark.parametrize("write", [write for write in FORMATS if "slips" not in FORMATS[write]])
@examples_in_one_directory(10)
@given(data=st.data(), random=HABITS)
def test_a_slip_in_a_name_is_refused(imported, write, data, random):
    roots, edges, _ = data.draw(meshes(FORMATS[write]))
    parents = [edge.child for edge in edges if edge.child[0].isalpha()]
    assume(parents)
    parent = data.draw(st.sampled_from(parents))
    slip = data.draw(st.sampled_from([parent.swapcase(), f"{parent[0]}_{parent[1:]}"]))
    note(content := write(random, [*edges, Edge("one more", parent, slip, 500, 500)]))
    said = imported.refusal(encoded(random, content), *flags_for(roots))
    assert "differ" in said and f"{slip}'" in said
