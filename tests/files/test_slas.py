import pytest

from slotwheel.files import read_network, read_slas
from slotwheel.files.slas import parse_slas
from slotwheel.files.source import SourceFile
from slotwheel.model import Problem, Sla
from tests.support.files import NETWORK, SLAS, places, problems, saved


@pytest.fixture
def read(tmp_path):
    network = read_network(saved(tmp_path, "n.yaml", NETWORK))
    return lambda text, name="s.yaml": read_slas(saved(tmp_path, name, text), network)


def test_every_field_rounds_toward_safety(read):
    text = """
    - {id: s, node: ap-1, rate: 333.0001kbit/s, deadline: 1.0000009ms, burst: 0.3B, utility: 0.1,
       duration: 1.1ns, device: d, capacity: 100.9bps, count: 2}
    """
    terms = {
        "rate_bps": 333_001, "deadline_ns": 10**6, "burst_bits": 3, "utility": 0.1,
        "duration_ns": 2, "device": "d", "capacity_bps": 100,
    }  # fmt: skip
    assert read(text) == (Sla("s.1", "ap-1", **terms), Sla("s.2", "ap-1", **terms))


@pytest.mark.parametrize(
    ("number", "deadline_ms", "burst_bytes"),
    [(82, 10, 255), (84, 30, 1354), (85, 5, 255), (87, 5, 500), (89, 15, 17000), (90, 20, 63000)],
)
def test_standard_classes(read, number, deadline_ms, burst_bytes):
    (sla,) = read(f"id,node,rate,class\ns,ap-1,1Mbps,5QI-{number}", "s.csv")
    assert (sla.deadline_ns, sla.burst_bits) == (deadline_ms * 10**6, burst_bytes * 8)


def test_an_sla_overrides_its_class_which_overrides_its_own(read):
    text = """
    slas:
      - {id: a, node: ap-1, class: Gold}
      - {id: b, node: ap-1, class: gold, rate: 2Mbps}
    classes:
      gold: {class: 5qi-82, deadline: 4ms, rate: 1Mbps, utility: 5}
    """
    shared = {"deadline_ns": 4 * 10**6, "burst_bits": 2040, "utility": 5}
    assert read(text) == (
        Sla("a", "ap-1", rate_bps=10**6, **shared),
        Sla("b", "ap-1", rate_bps=2 * 10**6, **shared),
    )


def test_a_fault_in_a_class_is_reported_once(read):
    text = """\
classes:
  gold: {rate: 1, deadline: 1ms}
  5qi-82: {rate: 1Mbps}
slas:
  - {id: a, node: ap-1, class: gold}
  - {id: b, node: ap-1, class: glod}
"""
    found = problems(read, text)
    assert places(found) == [(2, "rate"), (3, "5qi-82"), (6, "class")]
    assert "did you mean 'gold'" in found[-1].message


@pytest.mark.parametrize("field", ["rate", "deadline", "burst", "utility", "duration", "count"])
@pytest.mark.parametrize(
    ("value", "name"), [("-1", "negative"), (".inf", "infinite"), (".nan", "NaN")]
)
def test_odd_values_are_refused_by_name(read, field, value, name):
    terms = {"id": "s", "node": "ap-1", "rate": "1Mbps", "deadline": "1ms", field: value}
    (found,) = problems(read, "slas:\n-" + "\n ".join(f" {k}: {v}" for k, v in terms.items()))
    assert (found.line, found.field) == (2 + list(terms).index(field), field)
    assert name in found.message


def test_json_constants_are_refused_by_name(read):
    text = '[{"id": "s", "node": "ap-1", "rate": Infinity, "deadline": "1ms", "utility": NaN}]'
    rate, utility = problems(read, text, "s.json")
    assert "infinite" in rate.message and "NaN" in utility.message


def test_all_problems_come_at_once(read):
    text = f"""{SLAS}\
  - {{id: plc.2, node: ap-1, rate: 1Mbps, deadline: 1ms}}
  - {{id: a, node: ap1, count: 1000, rate: 0Mbps, deadline: 1ms}}
  - {{id: b, node: core, rate: 1Mbps, dedline: 1ms}}
  - {{node: ap-1, rate: 1Mbps, deadline: 1ms, count: 1.5}}
  - just text
"""
    found = problems(read, text)
    assert places(found) == [
        (1, "slas"), (4, "id"), (5, "rate"), (5, "node"), (6, "dedline"), (6, "node"),
        (7, "count"), (7, "id"),
    ]  # fmt: skip
    assert "see line 3" in found[1].message
    assert "did you mean 'ap-1'" in found[3].message


def test_a_controllers_refusal_gets_its_line():
    conflict = Problem("is in force with other terms", "id", "plc.2")
    (found,) = problems(parse_slas, SourceFile("s.yaml", SLAS.encode()), None, [conflict])
    assert str(found) == "s.yaml:3: id: is in force with other terms"


def test_a_misspelt_top_key_is_not_an_empty_batch(read):
    (found,) = problems(read, SLAS.replace("slas", "sla"))
    assert "did you mean 'slas'" in found.message
    assert read("slas: []") == ()


@pytest.mark.parametrize(
    "text",
    [
        "slas: [{id: s, node: ap-1, rate: 1Mbps, deadline: 1ms}]",
        '{"slas": [{"id": "s", "node": "ap-1", "rate": "1Mbps", "deadline": "1ms"}]}',
        "id,node,rate,deadline\ns,ap-1,1Mbps,1ms",
    ],
)
def test_without_a_known_suffix_the_content_decides(read, text):
    assert read(text, "batch") == (Sla("s", "ap-1", rate_bps=10**6, deadline_ns=10**6),)
