"""Each folder of `tests/cases/files` has an input, a command, and the right result in words."""

import shutil
from pathlib import Path

import pytest

from slotwheel.files import read_network
from tests.support.files import run

CASES = Path(__file__).parents[1] / "cases" / "files"
CHAIN = {"hill": ("core", 500), "farm": ("hill", 100)}

# case: (exit status, each node's parent and uplink in Mbit/s, words that must be said)
EXPECTED = {
    "accent-forms": (0, None, "Admitted 1 of 1"),
    "access-capacity-column": (0, {"hill": ("core", 500)}, "500Mbps, access_capacity: 25Mbps"),
    "bandwidth-mhz": (0, {"hill": ("core", 300)}, "not used: 'Bandwidth (MHz)'"),
    "capacity-hides-throughput": (0, {"hill": ("core", 300)}, "the lowest is the capacity"),
    "data-row-beats-real-header": (
        0,
        {"Core": ("A", 1000), "B": ("A", 1000), "C": ("B", 1000)},
        "links marked planned",
    ),
    "gzip-message": (0, {"hill": ("core", 1000)}, "read as GraphML"),
    "iab-halves": (0, {"u": ("d", 1000)}, "duplex: half"),
    "json-capacity-key-ignored": (0, {"hill": ("core", 40), "farm": ("hill", 20)}, "Admitted 0"),
    "kmz-message": (2, None, "this is a KMZ archive"),
    "libreqos-tree": (0, {"hill": ("core", 80)}, "80Mbps, downlink_capacity: 300Mbps"),
    "link-quality-ignored": (0, {"hill": ("gw", 100), "farm": ("hill", 100)}, "quality of zero"),
    "links-total-row": (0, CHAIN, "in.csv:4: this row of totals is not used"),
    "meshviewer": (0, {"hill": ("gw", 100)}, "read as meshviewer"),
    "parent-typo-becomes-gateway": (
        2,
        None,
        "in.csv:4: parent: unknown parent 'Hill top'; did you mean 'Hill Top'?",
    ),
    "scaled-number-format": (0, None, "1Mbps       5ms"),
    "tg-planner-status": (0, {"hill": ("pop", 1800), "farm": ("hill", 1200)}, "marked candidate"),
    "uisp-data-links": (0, {"hill": ("core", 150)}, "read as UISP"),
    "uplink-direction-down": (2, None, "unreachable: hill > core (marked down in one direction)"),
}


@pytest.mark.parametrize("case", sorted(path.name for path in CASES.iterdir()))
def test_case(case, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(CASES / case, tmp_path / case))
    said, status = "", 0
    for program, *words in map(str.split, Path("cmd").read_text().split("&&")):
        if status:
            break
        if program == "cat":
            said += Path(words[0]).read_text(encoding="utf-8")
        else:
            result = run(*words)
            said, status = said + result.output, result.exit_code
    uplinks = None
    if Path("out.yaml").exists():
        nodes = read_network("out.yaml").nodes
        uplinks = {n.id: (n.parent, n.capacity_bps / 10**6) for n in nodes if n.parent}
    assert (status, uplinks) == EXPECTED[case][:2]
    assert EXPECTED[case][2] in said
