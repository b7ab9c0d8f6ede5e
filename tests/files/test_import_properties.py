"""A random mesh, in any format and with any habits, gives its tree or a refusal with the cause."""

import gzip
from random import Random

import pytest

from slotwheel.model.names import composed
from tests.support import mesh_writers as writers
from tests.support.importing import GIGABIT
from tests.support.mesh_writers import Edge, decomposed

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


def random_mesh(random, lacks):
    """The edges, and those of the right tree. A spare link is dead, or too slow for any detour."""
    pool = [name for name in NAMES if "punctuation" not in lacks or not {*name} & {*',;"'}]
    names = random.sample(pool, random.randrange(4, 13))
    roots = names[: random.choice([1, 1, 2])]
    edges, tree = [], {}
    for place, child in enumerate(names[len(roots) :], len(roots)):
        parent = names[place - len(roots) if place < 2 * len(roots) else random.randrange(place)]
        written = decomposed(parent) if random.random() < 0.3 else parent
        is_up = place < 2 * len(roots) or random.random() < 0.85
        rates = random.randrange(500, 1000), random.randrange(500, 1000)
        edges.append(Edge(child, parent, written, *rates, is_up))
        if is_up and (parent in roots or parent in tree):
            tree[child] = edges[-1]
    for _ in range(0 if "spares" in lacks else 4):
        child, parent = random.choice([*tree]), random.choice([*roots, *tree])
        if child != parent and all({child, parent} != {*edge[:2]} for edge in edges):
            is_up = "capacities" not in lacks and random.random() < 0.5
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
def test_the_same_network_comes_back(imported, write):
    lacks = FORMATS[write]
    for seed in range(15):
        random = Random(f"{write.__name__} {seed}")
        roots, edges, tree = random_mesh(random, lacks)
        result = imported(encoded(random, write(random, edges)), *flags_for(roots))
        nodes = [node for node in result.network.nodes if node.parent]
        assert {composed(node.id): described(node) for node in nodes} == {
            child: expected(edge, lacks) for child, edge in tree.items()
        }, seed
        assert {(composed(node.id), *described(b)) for node in nodes for b in node.backups} == {
            (child, parent, 3, 3) for child, parent in other_ways(edges, tree)
        }, seed
        assert "colour" in lacks or "'colour'" in result.warnings, seed


@pytest.mark.parametrize("write", [write for write in FORMATS if "slips" not in FORMATS[write]])
def test_a_slip_in_a_name_is_refused(imported, write):
    tried = 0
    for seed in range(12):
        random = Random(f"slip {write.__name__} {seed}")
        roots, edges, _ = random_mesh(random, FORMATS[write])
        children = {edge.child for edge in edges}
        places = [n for n, e in enumerate(edges) if e.parent in children and e.parent[0].isalpha()]
        if not places:
            continue
        edge = edges[place := random.choice(places)]
        slip = random.choice([edge.parent.swapcase(), f"{edge.parent[0]}_{edge.parent[1:]}"])
        edges[place] = edge._replace(written=slip)
        said = imported.refusal(encoded(random, write(random, edges)), *flags_for(roots))
        assert "differ" in said and f"{slip}'" in said, seed
        tried += 1
    assert tried >= 4
