"""LibreQoS's `ShapedDevices.csv`. The files are made up, in the layouts of its own examples."""

import csv
import gzip
import io
import json
import shlex

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from slotwheel.files import read_slas
from slotwheel.model import Sla
from tests.files.test_import_sources import shaped
from tests.support.files import run, saved
from tests.support.ops import examples
from tests.support.properties import examples_in_one_directory

TOWN = shaped(9, 9, virtual=True, children={"ap": shaped(200, 50, id="ap-id")})
HILL = shaped(600, 300, children={"town": TOWN, "dead": shaped(0, 0)})
TREE = {"core": shaped(900, 900, id="core-id", children={"hill": HILL, "vale": shaped(90, 90)})}
START = "Circuit ID,Circuit Name,Device ID,Device Name,Parent Node,"
END = "MAC,IPv4,IPv6,Download Min Mbps,Upload Min Mbps,Download Max Mbps,Upload Max Mbps,Comment\n"
HEADER = f"{START}Parent Node ID,Anchor Node ID,{END}"
DEVICES = f"""{HEADER}\
7,"Mill, north",1,roof,ap,,own-site,,"100.64.0.1, 100.64.0.2",2001:db8:7::/56,5,1.5,50,10,
7,"Mill, north",2,barn,ap,,own-site,,100.64.0.3,,5,1.5,50,10,
8,School,3,roof,town,,,,100.64.1.9/24,,20,20,100,100,
"""
MILL = Sla(
    "7",
    "ap",
    rate_bps=1_500_000,
    downlink_rate_bps=5_000_000,
    deadline_ns=20_000_000,
    addresses=("100.64.0.1", "100.64.0.2", "2001:db8:7::/56", "100.64.0.3"),
)


@pytest.fixture
def attempt(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved(tmp_path, "network.json", json.dumps(TREE))

    def attempt(content, *flags):
        saved(tmp_path, "devices", content)
        outputs = ("-o", "n.yaml", "--slas", "s.yaml")
        return run("import", "network.json", "devices", "--deadline", "20ms", *outputs, *flags)

    return attempt


@pytest.fixture
def batch(attempt):
    def batch(content, *flags):
        result = attempt(content, *flags)
        assert result.exit_code == 0, result.output
        return read_slas("s.yaml"), result.output

    return batch


def test_each_circuit_is_one_two_way_sla(batch):
    (mill, school), said = batch(DEVICES)
    assert mill == MILL
    assert (school.node, school.addresses) == ("hill", ("100.64.1.0/24",))
    assert "virtual nodes move up" in said and "'Circuit Name'" in said
    (mill, _), _ = batch(DEVICES, "--rates", "max")
    assert (mill.rate_bps, mill.downlink_rate_bps) == (10**7, 5 * 10**7)


def test_the_import_page_leads_from_two_files_to_a_report(attempt, tmp_path):
    saved(tmp_path, "ShapedDevices.csv", DEVICES)
    (commands,) = [text for text in examples("import.md", "sh") if "report" in text]
    results = [run(*shlex.split(line)[1:]) for line in commands.splitlines()]
    assert [result.exit_code for result in results] == [0, 0, 0]
    assert "Admitted 2 of 2" in results[1].stdout
    assert "vale" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_it_is_imported_alone_and_never_planned_as_it_is(attempt):
    attempt(DEVICES)
    assert "slotwheel import devices --deadline" in run("plan", "n.yaml", "devices").stderr
    assert "as in --deadline" in run("import", "devices", "-o", "s.csv").stderr
    assert "--slas" in run("import", "devices", "network.json", "--deadline=1s", "-o", "x").stderr
    assert run("import", "-", "--deadline", "20ms", "-o", "s.csv", stdin=DEVICES).exit_code == 0
    assert read_slas("s.csv")[0] == MILL


@pytest.mark.parametrize(
    ("row", "kept", "words"),
    [
        ("9,,4,,,,,,10.0.0.9,,1,1,2,2,", None, "circuits that have no Parent Node"),
        ("9,,4,,dead,,,,10.0.0.9,,1,1,2,2,", None, "circuits at nodes that are left out"),
        ("9,,4,,ap,,,,10.0.0.9,,0,0,2,2,", None, "both zero"),
        ("#9,,4,,ap,,,,10.0.0.9,,1,1,2,2,", None, "lines that start with #"),
        ("9,,4,,ap,ap-id,core-id,,10.0.0.9,,1,1,2,2,", ("9", "ap", None), "at the farthest"),
        ("9,,4,,,,ap-id,,10.0.0.9,,1,1,2,2,", ("9", "ap", None), "3 SLAs"),
        (",,4,,vale,,,,10.0.0.9,,1,1,2,2,", ("device 4", "vale", None), "circuit by itself"),
        ("hill,,4,,vale,,,,10.0.0.9,,1,1,2,2,", ("hill", "vale", "circuit hill"), "3 SLAs"),
        ("8,,4,,town,,,,10.0.0.9,,30,1,2,2,", None, "have the highest"),
    ],
)
def test_a_doubtful_row_is_read_the_safe_way_and_named(batch, row, kept, words):
    slas, said = batch(DEVICES + row)
    assert [(sla.id, sla.node, sla.device) for sla in slas[2:]] == ([kept] if kept else [])
    assert words in said


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("9,,4,,Vale,,,,10.0.0.9,,1,1,2,2,", "unknown node 'Vale'; did you mean 'vale'?"),
        ("1.23457E+11,,4,,ap,,,,10.0.0.9,,1,1,2,2,", "a spreadsheet has rounded this id"),
        ("7,,4,,vale,,,,10.0.0.9,,5,1.5,2,2,", "has another node on line 2"),
        ("9,,4,,vale,ap-id,,,10.0.0.9,,1,1,2,2,", "names both 'ap' and 'vale'"),
        ("9,,4,,ap,,,,100.64.0.3,,1,1,2,2,", "both have 100.64.0.3"),
        ("9,,4,,ap,,,,10.0.0,,1,1,2,2,", "not an IP address"),
        ("9,,4,,ap,,,,10.0.0.8,10.0.0.9,,1,1,2,2", "Download Min: is missing"),
        ("9,,4,,ap,,,,,10.0.0.9,10.0.0.8,1,1,2,2", "Download Min: "),
        ("9,,4,,ap,,,10.0.0.9,,1,1,2,2,", "not an IP address"),
    ],
)
def test_a_faulty_row_is_refused_at_its_line(attempt, tmp_path, row, cause):
    result = attempt(DEVICES + row)
    assert result.exit_code == 2 and not list(tmp_path.glob("*.yaml"))
    assert any("devices:5: " in line and cause in line for line in result.stderr.splitlines())


def written(random, slas):
    """In either layout, or with the rows of the older under the header of the newer."""
    header, row_ids = random.choice([(START + END, 0), (HEADER, 2), (HEADER, 0)])
    header = header.strip().split(",") + random.choice([[], ["sqm"]])
    rows = [
        [
            *(sla.id, "A, b", 1, "", sla.node, *[""] * row_ids, ""),
            *((address, "") if "." in address else ("", address)),
            *(sla.downlink_rate_bps / 10**6, sla.rate_bps / 10**6, 100, 20, "5"),
        ]
        for sla in slas
        for address in sla.addresses
    ]
    if random.random() < 0.5:
        rows = [row + [""] * (len(header) - len(row)) for row in rows]
    if random.random() < 0.2:
        book, content = openpyxl.Workbook(), io.BytesIO()
        for row in (header, *rows):
            book.active.append(row)
        book.save(content)
        return content.getvalue()
    text, mark = io.StringIO(), random.choice(",;\t")
    if mark == ";":
        rows = [[f"{c}".replace(".", ",") if type(c) is float else c for c in r] for r in rows]
    csv.writer(text, delimiter=mark).writerows([header, *rows])
    data = text.getvalue().encode(random.choice(["utf-8", "utf-8-sig", "utf-16"]))
    return gzip.compress(data) if random.random() < 0.2 else data


@st.composite
def circuits(draw):
    names = st.sampled_from(["010", "Total", "no", "Café", "a b", "7"])
    return tuple(
        Sla(
            name,
            draw(st.sampled_from(["core", "hill", "ap", "vale"])),
            rate_bps=draw(st.integers(1, 2_000)) * 10**4,
            downlink_rate_bps=draw(st.integers(1, 9_000)) * 10**4,
            deadline_ns=20 * 10**6,
            addresses=(f"10.0.{n}.0/24", f"2001:db8::{n + 1}")[: draw(st.integers(1, 2))],
        )
        for n, name in enumerate(draw(st.lists(names, min_size=1, max_size=4, unique=True)))
    )


@examples_in_one_directory(30)
@given(slas=circuits(), random=st.randoms(use_true_random=False))
def test_random_circuits_come_back_in_every_layout(batch, slas, random):
    assert batch(written(random, slas))[0] == slas
