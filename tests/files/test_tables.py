"""Batches as spreadsheets and people save them."""

import csv
import datetime
import io

import openpyxl
import pytest
from openpyxl.formatting.rule import Rule
from openpyxl.styles.differential import DifferentialStyle
from openpyxl.styles.numbers import NumberFormat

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
    "joined, in capitals": CLEAN.replace("12:34", HEADER.upper() + "12:34"),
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
    "row of dashes": f"id,node,rate_mbps,deadline_ms\n,,-,-\n{BARE}",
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
        (CLEAN.replace("12:34", "Köln subtotal,,2.5Mbps\n12:34") + ",Sum:,9Mbps", "on lines 5"),
        (f"Customers; by node, rate and id\nExported today,,,\n\n{CLEAN}", "taken for a title"),
        (CLEAN + "# old,no,1Mbps,1ms\n", "taken for a comment"),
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
        (f"a,n,1Mbps,1ms\n{CLEAN}", (1, None), "above the header"),
        (f"{CLEAN}node,id,rate,deadline\nn,a,1Mbps,1ms", (4, None), "second header"),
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
    sheet = book.create_sheet("SLAs")
    for row in (
        [],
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


@pytest.mark.parametrize(
    ("value", "code"),
    [
        (1250, '0.0,"ms"'),
        (1250, "#,##0.00,"),
        (1250, "#,.00\\ \\m\\s"),
        (1_250_000, '0,," ms"_)'),
        (1250, '[>=1000000]0.0,," s";[>=1000]0.0," ms";0" us"'),
        (1250, '[<1000]0" us";0.00," ms"'),
        (1250, '[Blue]General" µs";[Red]-0" s";"none"'),
        (0.00125, "0.000 [$s-409]"),
        (1.25, '"max "0.0" ms"'),
        (1.25, '_("$"* #,##0.00_)'),
        (1.25, "0.00E+00"),
    ],
)
def test_a_format_that_scales_a_number_is_followed(read, value, code):
    def show(sheet):
        sheet["D5"], sheet["D5"].number_format = value, code

    assert read(workbook(show), "s.xlsx") == EXPECTED


def test_words_in_a_format(read):
    def show(sheet):
        sheet["A4"], sheet["A4"].number_format = 7, '"cam-"000'
        sheet["C3"], sheet["C4"], sheet["C4"].number_format = "rate (bps)", 2.5e6, '0.0,,"M"'
        sheet["E3"], sheet["E4"], sheet["E4"].number_format = "utility", 3, '0" EUR"'
        sheet["E5"], sheet["E5"].number_format = 0.5, "0%"

    first, second = read(workbook(show), "s.xlsx")
    assert (first.id, first.rate_bps, first.utility, second.utility) == ("cam-007", 2.5e6, 3, 0.5)


@pytest.mark.parametrize("code", ["0%", '0" MHz"', '0"k"', '0," units"'])
def test_a_rate_that_shows_as_something_else_is_refused(read, code):
    def show(sheet):
        sheet["C5"].number_format = code

    assert places(problems(read, workbook(show), "s.xlsx")) == [(5, "rate")]


def test_a_conditional_format_that_scales_is_refused(read):
    def show(sheet):
        style = DifferentialStyle(numFmt=NumberFormat(200, '0,"ms"'))
        sheet.conditional_formatting.add("D4:D5", Rule("expression", dxf=style, formula=["D4>1"]))

    assert "conditional formatting" in problems(read, workbook(show), "s.xlsx")[0].message


def test_a_merged_cell_holds_for_each_of_its_rows(read):
    def merge(sheet):
        sheet["E3"], sheet["E4"] = "burst", "1500B"
        sheet.merge_cells("E4:E5")

    assert [sla.burst_bits for sla in read(workbook(merge), "s.xlsx")] == [12_000] * 2


def test_other_sheets_are_named(read):
    def add(sheet):
        sheet.parent.copy_worksheet(sheet)
        sheet.parent.active.append(["Prepared for the board"])
        sheet.parent.create_sheet("Old").sheet_state = "hidden"

    with pytest.warns(InputWarning, match="not 'Sheet', 'SLAs Copy', the hidden 'Old'"):
        assert read(workbook(add), "s.xlsx") == EXPECTED
