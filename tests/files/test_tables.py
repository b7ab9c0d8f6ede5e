"""Batches as spreadsheets and people save them."""

import csv
import datetime
import io

import openpyxl
import pytest

from slotwheel.files import InputWarning, read_slas
from slotwheel.model import Network, Node, Sla
from tests.support.files import places, problems, saved

pytestmark = pytest.mark.filterwarnings("error::slotwheel.files.InputWarning")

HEADER = "id,node,rate,deadline\n"
CLEAN = f"{HEADER}010,Köln,2.5Mbps,500µs\n12:34,no,1500Mbps,1.25ms\n"
BARE = "010,Köln,2.5,0.5\n12:34,no,1500,1.25\n"
EXPECTED = (
    Sla("010", "Köln", rate_bps=2_500_000, deadline_ns=500_000),
    Sla("12:34", "no", rate_bps=1_500_000_000, deadline_ns=1_250_000),
)


@pytest.fixture
def read(tmp_path):
    return lambda content, name="s.csv": read_slas(saved(tmp_path, name, content))


SAME = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    **{repr(end): CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n")},
    **{repr(mark): CLEAN.replace(",", mark) for mark in (";", "\t", "|", " , ")},
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted commas": CLEAN.replace("2.5Mbps", '"2,5 Mbps"'),
    "excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": f"Customers; by node, rate and id\nExported today,,,\n\n{CLEAN}",
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "comment": CLEAN + "# checked\n",
    "joined files": CLEAN.replace("12:34", HEADER + "12:34"),
    "brackets": f" ID ,NODE,Rate (Mbit/s),Dead line [ms]\n{BARE}",
    "capitals": f"ID,NODE,RATE (MBPS),DEADLINE (MS)\n{BARE}",
    "suffixes": f"sla_id,node_id,rate_mbps,deadline in ms\n{BARE}",
    "trailing commas": "id,node,rate_mbps,deadline_ms\n" + BARE.replace("\n", ",\n"),
    "three decimals": CLEAN.replace(",", ";").replace("1.25", "1.250"),
    "units twice": f"id,node,rate (Mbps),deadline (ms)\n,,-,ms\n{BARE}",
    "row of units": f"{HEADER},,Mbit/s,[ms]\n{BARE}",
    "own unit wins": CLEAN.replace("rate", "rate (kbps)"),
}


@pytest.mark.parametrize("form", SAME)
def test_the_same_batch(read, form):
    assert read(SAME[form]) == EXPECTED


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (CLEAN.encode("cp1252"), "Windows-1252"),
        (CLEAN.replace("deadline", "deadline,Service,County"), "'Service', 'County'"),
        (CLEAN.replace("deadline", "deadline,").replace("ms", "ms,ask"), "5 has no heading"),
        (CLEAN + "Total,,1502.5Mbps,\n", "totals"),
    ],
)
def test_the_same_batch_with_a_warning(read, content, warning):
    with pytest.warns(InputWarning, match=warning):
        assert read(content) == EXPECTED


@pytest.mark.parametrize(
    ("node", "page"),
    [("Київ", "cp1251"), ("Łódź", "cp1250"), ("東京", "cp932"), ("Köln", "mac-roman")],
)
def test_the_networks_names_reveal_the_code_page(tmp_path, node, page):
    network = Network(slot_ns=1000, nodes=(Node(node, access_capacity_bps=1),))
    path = saved(tmp_path, "s.csv", f"{HEADER}{node}-1,{node},1bps,1s".encode(page))
    with pytest.warns(InputWarning, match=page):
        assert read_slas(path, network)[0].id == f"{node}-1"


def test_another_code_page_can_be_named(read, monkeypatch):
    monkeypatch.setenv("SLOTWHEEL_ENCODING", "cp1251")
    assert read(CLEAN.replace("Köln", "Київ").encode("cp1251"))[0].node == "Київ"


@pytest.mark.parametrize(
    ("content", "place", "cause"),
    [
        (CLEAN.replace("1500Mbps", '"1,500Mbps"'), (3, "rate"), "ambiguous"),
        (f'{HEADER}a,n,1.500kbps,"2,5ms"', (2, "rate"), "write 1500 or 1,5"),
        (CLEAN.replace("1.25", "1,25"), (3, None), "more cells than the header"),
        ("id,node,rate_mbps,deadline_ms,utility\na,n,2,5,9,\nb,n,2,9,", (2, None), "more cells"),
        ("id;node;rate;deadline\na;n;1.500kbps;2ms", (2, "rate"), "mark thousands"),
        (CLEAN.replace("2.5Mbps", "2.5"), (2, "rate"), "no unit"),
        (CLEAN.replace("deadline", "deadline,Brust (B)"), (1, "Brust (B)"), "mean 'burst'"),
        (CLEAN.replace("deadline", "deadline,utilty"), (1, "utilty"), "mean 'utility'"),
        (CLEAN.replace("deadline", "deadline,Rate (kbps)"), (1, "rate"), "repeated"),
        (CLEAN.replace("deadline", "deadline,burst (b)"), (1, "burst"), "ambiguous"),
        (CLEAN.replace("rate", "rate (ms)"), (1, "rate"), "unit of time"),
        (CLEAN.replace("node", "place"), (1, "node"), "missing"),
        (CLEAN.replace("010", '"010'), (2, None), "never closes"),
        (CLEAN.encode().replace(b"no,1", b"n\xe9,1"), (3, None), "0xe9 is not UTF-8"),
        (f'{HEADER}"a\nb",n,1Mbps,1ms\n\nc,n,1Mbps,', (5, "deadline"), "missing"),
        (HEADER, (1, None), "no rows"),
        (BARE, (1, None), "no header"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", (None, None), "old or password-protected"),
        (b"PK\x03\x04 cut short", (None, None), "not a readable xlsx"),
    ],
)
def test_refusals(read, content, place, cause):
    found = problems(read, content)
    assert places(found) == [place]
    assert cause in found[0].message


def workbook(change):
    book = openpyxl.Workbook()
    book.active.append(["Prepared for the board"])
    sheet = book.create_sheet("SLAs")
    for row in (
        ["Customers"],
        [],
        *csv.reader(f"ID,Node,Rate (Mbps),Deadline [ms]\n{BARE}".splitlines()),
    ):
        sheet.append(row)
    sheet["C4"], sheet["C5"], sheet["D4"], sheet["D5"] = 2.5, 1500, 0.7 - 0.2, 1.25
    change(sheet)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def test_a_workbook_reads_as_it_shows(read):
    def as_excel_keeps_it(sheet):
        sheet["A4"], sheet["A4"].number_format = 10, "000"
        sheet["A5"], sheet["A5"].number_format = datetime.time(12, 34), "h:mm"
        sheet["C5"], sheet["C5"].number_format = 1.5, '0.0" Gbps"'

    assert read(workbook(lambda sheet: None), "s.xlsx") == EXPECTED
    assert read(workbook(as_excel_keeps_it), "s.xlsx") == EXPECTED


def test_cells_whose_value_is_lost_are_refused(read):
    def spoil(sheet):
        sheet["E3"], sheet["E4"], sheet["E5"] = "burst (B)", "=2*700", "#REF!"
        sheet["A5"] = datetime.date(2024, 1, 2)

    found = problems(read, workbook(spoil), "s.xlsx")
    assert places(found) == [(4, "burst"), (5, "id"), (5, "burst")]
    for problem, cause in zip(found, ("formula", "date", "#REF!"), strict=True):
        assert cause in problem.message


def test_a_second_sheet_of_slas_is_named(read):
    with pytest.warns(InputWarning, match="not 'SLAs Copy'"):
        content = workbook(lambda sheet: sheet.parent.copy_worksheet(sheet))
        assert read(content, "s.xlsx") == EXPECTED
