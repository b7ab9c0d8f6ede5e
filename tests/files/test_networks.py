import json
from itertools import pairwise

import pytest
import yaml

from slotwheel.files import read_network
from slotwheel.files.network_writer import network_json, network_yaml
from slotwheel.model import Network, Node
from tests.support.files import NETWORK, SLAS, places, problems, saved


def test_every_field_rounds_toward_safety(tmp_path):
    text = """
    format: 1
    slot: 62.5us
    max_table_slots: 64
    duplex: Half
    guard: 1.0004us
    margin: 0.5ns
    packet_size: 0.3B
    alignment: false
    nodes:
      - {id: core, parent: null}
      - id: ap
        parent: core
        capacity: 1000.9bps
        access_capacity: 10.9bps
        duplex: full
        max_table_slots: 8
    """
    access = Node(
        "ap", "core", capacity_bps=1000, access_capacity_bps=10, duplex="full", max_table_slots=8
    )
    assert read_network(saved(tmp_path, "n.yaml", text)) == Network(
        slot_ns=62_500,
        max_table_slots=64,
        duplex="half",
        guard_ns=1001,
        margin_ns=1,
        packet_size_bits=3,
        alignment=False,
        nodes=(Node("core"), access),
    )


def test_ids_stay_as_typed(tmp_path):
    ids = ["no", "010", "12:34", "1e3", "1.10", "null", "2024-01-01", "0x1F"]
    rows = [f"  - {{id: {b}, parent: {a}, capacity: 1Gbps}}" for a, b in pairwise(ids)]
    text = "\n".join(["slot: 1ms", "nodes:", "  - id: no", *rows])
    assert read_network(saved(tmp_path, "n.yaml", text)).top_down == tuple(ids)
    text = '{"slot": "1ms", "nodes": [{"id": 1.10}, {"id": 7, "parent": 1.10, "capacity": "1bps"}]}'
    assert read_network(saved(tmp_path, "n.json", text)).top_down == ("1.10", "7")


def test_anchors_and_merges(tmp_path):
    text = """
    slot: 1ms
    x-radio: &radio {parent: core, capacity: &fast 1Gbps}
    nodes: [{id: core}, {capacity: 2Gbps, <<: *radio, id: a, access_capacity: *fast}]
    """
    node = read_network(saved(tmp_path, "n.yaml", text)).by_id["a"]
    assert node == Node("a", "core", capacity_bps=2 * 10**9, access_capacity_bps=10**9)


def test_all_problems_come_at_once(tmp_path):
    text = """\
slot: 125
duplex: hlaf
nodes:
  - {id: core}
  - {id: a, parent: cor, capacity: 1Gbps}
  - id: b
    parent: core
    capacty: 1Gbps
  - {id: a, parent: core, capacity: 0Gbps}
  - {id: c, id: d}
  - {id: e, parent: core}
"""
    path = saved(tmp_path, "n.yaml", text)
    found = problems(read_network, path)
    assert places(found) == [
        (1, "slot"), (2, "duplex"), (5, "parent"), (8, "capacty"), (9, "capacity"), (9, "id"),
        (10, "id"), (11, "capacity"),
    ]  # fmt: skip
    assert {problem.file for problem in found} == {str(path)}
    for index, hint in ((1, "half"), (2, "core"), (3, "capacity")):
        assert f"did you mean {hint!r}" in found[index].message


def test_json_problems_have_their_lines(tmp_path):
    document = yaml.safe_load(NETWORK)
    document["nodes"][0]["id"] = 'co"re{:'
    document["nodes"][2]["capacity"] = 1
    text = json.dumps(document, indent=1).replace('"slot"', '"slot": "1ms",\n "slot"')
    lines = text.split("\n")
    found = problems(read_network, saved(tmp_path, "n.json", text))
    assert [lines[problem.line - 1].strip() for problem in found] == [
        '"slot": "125us",',
        '"parent": "core",',
        '"capacity": 1,',
    ]


@pytest.mark.parametrize(
    ("name", "text", "line", "cause"),
    [
        ("n.yaml", NETWORK.replace("core}", "core, parent: ap-1, capacity: 1bps}"), 5, "cycle"),
        ("n.yaml", NETWORK.replace("125us", "7.8125us"), 1, "whole number of nanoseconds"),
        ("n.yaml", NETWORK + "guard: 125us", 6, "shorter than the slot"),
        ("n.yaml", NETWORK + "alignment: maybe", 6, "true or false"),
        ("n.yaml", NETWORK + "format: 2", 6, "newer version"),
        ("n.yaml", NETWORK + "---\nslot: 1ms", 6, "second YAML document"),
        ("n.yaml", NETWORK + "x-a: !!python/name:os.system", 6, "tag"),
        ("n.yaml", NETWORK + "x-a: &a [*a]", 6, "no finished anchor"),
        ("n.yaml", NETWORK.replace("  - ", "\t- "), 3, "not tabs"),
        ("n.yaml", NETWORK.replace("slot: ", "slot:\xa0"), 2, "no-break space"),
        ("n.yaml", NETWORK.replace("4Gbps", "[4Gbps]"), 4, "one value"),
        ("n.yaml", NETWORK.replace("4Gbps", "4,5Gbps"), 4, "decimals with a point"),
        ("n.yaml", SLAS, 1, "this is an SLA batch"),
        ("n.yaml", " \n", None, "empty"),
        ("n.yaml", "# nothing\n", None, "empty"),
        ("n.json", '{"slot": "1ms",\n"nodes": [{},]}', 2, "comma"),
        ("n.json", '{"slot": "1ms",\n"nodes": [', 2, "ends too early"),
        ("n.json", "[" * 33 + "]" * 33, None, "nesting"),
        ("n.json", "[[]," * 33 + "1" + "]" * 33, None, "nesting"),
    ],
)
def test_refusals(tmp_path, name, text, line, cause):
    found = problems(read_network, saved(tmp_path, name, text))
    assert [problem.line for problem in found if cause in problem.message] == [line], found


def test_a_missing_file_and_a_directory(tmp_path):
    assert "No such file" in problems(read_network, tmp_path / "absent.yaml")[0].message
    assert "directory" in problems(read_network, tmp_path)[0].message


def test_brackets_in_json_text_are_not_nesting(tmp_path):
    name = '\\"[' * 40 + "\\"
    text = json.dumps({"slot": "1ms", "nodes": [{"id": name}]})
    assert read_network(saved(tmp_path, "n.json", text)).roots == (name,)


def test_written_networks_read_back_here_and_elsewhere(tmp_path):
    ids = [
        "no",
        "010",
        "1e3",
        "12:34",
        "a: b",
        'q"\\',
        "x\n- {id: y}",
        "\x1b[2J",
        "Köln 😀",
        "\x85",
    ]
    nodes = (Node("root"), *(Node(each, "root", capacity_bps=333_001) for each in sorted(ids)))
    network = Network(slot_ns=62_500, nodes=nodes, packet_size_bits=12_000, alignment=False)
    as_yaml = network_yaml(network, ["a\nslot: 1s"], {"root": "b\u2028nodes: []"})
    assert read_network(saved(tmp_path, "n.yaml", as_yaml)) == network
    assert read_network(saved(tmp_path, "n.json", network_json(network))) == network
    assert yaml.safe_load(as_yaml) == json.loads(network_json(network))
