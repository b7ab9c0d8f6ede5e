"""Write a mesh in each format that can be imported, with the habits of people and spreadsheets.

A mesh here is a list of `Edge`s. Every writer adds the key `colour`, which means nothing.
"""

import csv
import io
import json
import unicodedata
from typing import NamedTuple
from xml.sax.saxutils import quoteattr

import openpyxl


class Edge(NamedTuple):
    """`written` is how this row spells `parent`. `is_up` is false if it is dead one way."""

    child: str
    parent: str
    written: str
    up_mbps: int
    down_mbps: int
    is_up: bool = True

    @property
    def mbps(self):
        return min(self.up_mbps, self.down_mbps)


def decomposed(name):
    return unicodedata.normalize("NFD", name)


def names_in(edges):
    return sorted({name for edge in edges for name in edge[:2]})


def roots_of(edges):
    return sorted({edge.parent for edge in edges} - {edge.child for edge in edges})


def _table(random, header, rows, *, workbook=False):
    """The third column holds Mbit/s."""
    header, rows = [*header, "colour"], [[*row, "red"] for row in rows]
    random.shuffle(rows)
    if random.random() < 0.3:
        rows.insert(random.randrange(len(rows)), [cell.upper() for cell in header])
    if random.random() < 0.5:
        labels = {"Total", "Sum:", "TOTAL (all)"} - {name for row in rows for name in row[:2]}
        rows.append([random.choice(sorted(labels)), "", 999])
    if header[2].endswith(" (Mbps)") and random.random() < 0.4:
        rows = [row for row in rows if row[-1] != "COLOUR"]
        header[2] = header[2].removesuffix(" (Mbps)")
        rows.insert(0, ["", "", "Mbit/s"])
    rows = [*random.choice([[], [["Links, by site"], []]]), header, *rows]
    if workbook:
        return _workbook(random, rows)
    text = io.StringIO()
    ending = random.choice(["\n", "\r\n"])
    csv.writer(text, delimiter=random.choice(",;\t"), lineterminator=ending).writerows(rows)
    return text.getvalue()


def _workbook(random, rows):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    factor, code = random.choice([(1, "0"), (1000, "#,##0,"), (10**6, '0.0,," Mbps"')])
    for cell in book.active["C"]:
        if isinstance(cell.value, int):
            cell.value, cell.number_format = cell.value * factor, code
    book.save(content)
    return content.getvalue()


def _directed_rows(edges):
    """Both directions of each link, as (from, to, Mbit/s, works)."""
    for number, edge in enumerate(edges):
        yield edge.child, edge.written, edge.up_mbps, edge.is_up or number % 2 == 0
        yield edge.parent, edge.child, edge.down_mbps, edge.is_up or number % 2 == 1


def link_table(random, edges, *, workbook=False):
    ends = random.choice([("from", "to"), ("Source", "Target"), ("Src node", "Dst node")])
    header = [*ends, "Throughput (Mbps)", "Bandwidth (MHz)", "PHY rate (Mbps)", "Link status"]
    rows = [
        [a, b, mbps, 20, 2 * mbps, "active" if works else "down"]
        for a, b, mbps, works in _directed_rows(edges)
    ]
    return _table(random, header, rows, workbook=workbook)


def link_workbook(random, edges):
    return link_table(random, edges, workbook=True)


def bare_table(random, edges):
    mark = random.choice(",;\t")
    rows = [(e.child, e.written, f"{e.mbps * e.is_up}Mbps") for e in edges]
    return "\n".join(map(mark.join, rows))


def parent_table(random, edges):
    rows = [[e.child, e.written, e.up_mbps * e.is_up, e.down_mbps] for e in edges]
    rows += [[root, random.choice(["", "-"]), "", ""] for root in roots_of(edges)]
    return _table(random, ["Node", "Parent", "Capacity up (Mbps)", "downlink_mbps"], rows)


def libreqos_table(random, edges):
    rows = [[e.child, e.written, e.up_mbps * e.is_up, e.down_mbps] for e in edges]
    rows += [[root, "", 999, 999] for root in roots_of(edges)]
    return _table(random, ["Site Name", "Parent Site Name", "Upload Mbps", "Download Mbps"], rows)


def planner_table(random, edges):
    header = ["Tx Site Name", "Rx Site Name", "Throughput (Mbps)", "Status", "Data Flow (Gbps)"]
    statuses = {True: ["PROPOSED", "EXISTING"], False: ["CANDIDATE", "UNAVAILABLE", "UNREACHABLE"]}
    rows = [
        [a, b, mbps, random.choice(statuses[up]), 0] for a, b, mbps, up in _directed_rows(edges)
    ]
    return _table(random, header, rows)


def _json(random, tree):
    return json.dumps(tree, indent=random.choice([None, 1]), ensure_ascii=random.random() < 0.5)


def json_list(random, edges):
    key = random.choice(["capacity_mbps", "linkSpeedMbps", "max throughput (Mbit/s)"])
    links = [
        {"from": a, "to": b, key: mbps, "bandwidth_mhz": 20, "up": works, "colour": "red"}
        for a, b, mbps, works in _directed_rows(edges)
    ]
    return _json(random, random.choice([links, {"edges": links, "nodes": names_in(edges)}]))


def netjson(random, edges):
    links = [
        {"source": a, "target": b, "cost": 1}
        | {"properties": {"capacity": f"{mbps}Mbps", "lq": int(works), "colour": "red"}}
        for a, b, mbps, works in _directed_rows(edges)
    ]
    nodes = [{"id": name} for name in names_in(edges)]
    return _json(random, {"type": "NetworkGraph", "nodes": nodes, "links": links})


def graphml(random, edges):
    nodes = "".join(f"<node id={quoteattr(name)}/>\n" for name in names_in(edges))
    links = "".join(
        f'<edge source={quoteattr(a)} target={quoteattr(b)}><data key="c">{mbps * works}</data>'
        '<data key="colour">red</data></edge>\n'
        for a, b, mbps, works in _directed_rows(edges)
    )
    key = '<key id="c" for="edge" attr.name="bandwidthMbps"/>'
    return f'<graphml>{key}<graph edgedefault="directed">{nodes}{links}</graph></graphml>'


def terragraph(random, edges):
    nodes = [{"name": name, "colour": "red"} for name in names_in(edges)]
    links = [{"a_node_name": e.child, "z_node_name": e.written, "is_alive": e.is_up} for e in edges]
    return _json(random, {"nodes": nodes, "links": links})


def meshviewer(random, edges):
    nodes = [{"node_id": f"#{name}", "hostname": name, "colour": "red"} for name in names_in(edges)]
    links = [
        {"source": f"#{e.child}", "target": f"#{e.written}", "source_tq": 1}
        | {"target_tq": int(e.is_up)}
        for e in edges
    ]
    return _json(random, {"nodes": nodes, "links": links})


def libreqos_tree(random, edges):
    def node(name, up, down):
        below = [e for e in edges if e.parent == name]
        children = {e.child: node(e.child, e.up_mbps * e.is_up, e.down_mbps) for e in below}
        rates = {"uploadBandwidthMbps": up, "downloadBandwidthMbps": down}
        return {**rates, "colour": "red", "children": children}

    return _json(random, {root: node(root, 999, 999) for root in roots_of(edges)})


def uisp_links(random, edges):
    def end(name, written, mode, edge):
        rates = {"uplinkCapacity": edge.up_mbps * 10**6, "downlinkCapacity": edge.down_mbps * 10**6}
        site = {"identification": {"id": name.encode().hex(), "name": written}}
        return {"site": site, "device": {"overview": {"wirelessMode": mode, **rates}}}

    links = []
    for e in edges:
        ends = [end(e.child, e.child, "sta-ptp", e), end(e.parent, e.parent, "ap-ptp", e)]
        random.shuffle(ends)
        state = "active" if e.is_up else "disconnected"
        links.append({"from": ends[0], "to": ends[1], "state": state, "colour": "red"})
    return _json(random, links)


def uisp_sites(random, edges):
    parents = {e.child: {"id": e.written} for e in edges}
    dead = {e.child for e in edges if not e.is_up}
    sites = [
        {"id": name, "name": name, "parent": parents.get(name), "type": "site"}
        | {"status": "disconnected" if name in dead else "active"}
        for name in names_in(edges)
    ]
    return _json(random, [{"identification": site, "colour": "red"} for site in sites])
