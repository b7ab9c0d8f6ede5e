import csv
import json
import re
from xml.etree import ElementTree

import pytest
from click.testing import CliRunner

from slotwheel.cli.main import main
from slotwheel.files.export_emane import SHARED_PERIOD_SLOTS
from tests.files.test_schemas import CONFIGS
from tests.support.files import run, saved

RELAY, DEVICE = "r--><x>&", "=1+1"


@pytest.fixture
def export(tmp_path):
    """Exports a root, a relay and one device, each sending in the slots that its marks show."""

    def run(form, *, uplink="x.", access=".x.", device=DEVICE, bits=90_000, plan=(), **settings):
        down = settings.pop("downlink_bits", None)
        nodes = [
            {"id": "core"},
            {"id": RELAY, "parent": "core", "capacity": "4Gbps", "access_capacity": "2Gbps"},
        ]
        sla = {"id": device, "node": RELAY, "rate": "8kbps", "deadline": "1s", "capacity": "1Gbps"}
        sla |= {"downlink_rate": "8kbps"} if down else {}
        cells = [
            {
                "parent": parent,
                "table": [sender if mark == "x" else None for mark in marks],
                "slices": {sender: {device: bits}},
                "downlink_slices": {sender: {device: down}} if down else {},
            }
            for parent, sender, marks in (("core", RELAY, uplink), (RELAY, device, access))
        ]
        admitted = [{"id": device, "delay_bound_slots": 900}]
        claims = {"utility": 1, "upper_bound": 1, "admitted": admitted, "rejected": []}
        documents = {
            "network": {"slot": "1ms", "nodes": nodes, **settings},
            "slas": {"slas": [sla]},
            "plan": {"format": 1, "slot_ns": 10**6, "cells": cells, **claims, **dict(plan)},
        }
        if "flows" in plan:
            timed = [{**cell, "from_slot": 5} for cell in cells]
            documents["plan"] = {"format": 1, "slot_ns": 10**6, "cells": timed, **plan}
        paths = [tmp_path / f"{name}.json" for name in documents]
        for path, document in zip(paths, documents.values(), strict=True):
            path.write_text(json.dumps(document))
        (output := tmp_path / "out").write_text("earlier")
        arguments = ["export", *map(str, paths), "--format", form, "-o", str(output)]
        return CliRunner().invoke(main, arguments), output.read_bytes().decode()

    return run


def rows(text):
    return list(csv.reader(text.removeprefix("\ufeff").splitlines(keepends=True)))


def duties(text):
    """(NEM, slot) -> its action and settings, with the defaults filled in."""
    multiframe = ElementTree.fromstring(text).find("multiframe")
    found = {}
    for element in multiframe.iter("slot"):
        (action,) = element
        settings = {**multiframe.attrib, **action.attrib}
        keys = ("frequency", "datarate", "destination") if action.tag == "tx" else ("frequency",)
        for slot in element.get("index").split(","):
            place = (int(element.get("nodes")), int(slot))
            assert place not in found
            found[place] = (action.tag, *(int(settings[key]) for key in keys))
    return found


def test_csv_has_a_row_for_each_slot(export):
    result, text = export("csv")
    assert result.exit_code == 0, result.output
    assert rows(text) == [
        ["cell", "from_slot", "slot_ns", "table_slots", "slot", "sender", "bits", "format"],
        ["core", "0", "1000000", "2", "0", RELAY, "90000", "1"],
        ["core", "0", "1000000", "2", "1", "", "0", "1"],
        [RELAY, "0", "1000000", "3", "0", "", "0", "1"],
        [RELAY, "0", "1000000", "3", "1", "'=1+1", "90000", "1"],
        [RELAY, "0", "1000000", "3", "2", "", "0", "1"],
    ]


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("+1", "'+1"),
        ("-1", "'-1"),
        ("@SUM(A1)", "'@SUM(A1)"),
        ("'x", "''x"),
        ("a;=1", "a;'=1"),
        ('a,"b"-c', 'a,"b"-c'),
        ("Zürich", "Zürich"),
    ],
)
def test_ids_stay_text_in_csv(export, name, written):
    _, text = export("slices-csv", device=name)
    assert rows(text)[2] == [RELAY, "0", written, written, "90000", "1"]
    assert text.startswith("\ufeff") == (name == "Zürich")


def test_a_timeline_goes_to_csv_but_not_to_emane(export):
    timeline = {"flows": [{"id": DEVICE, "from_slot": 9, "until_slot": None}]}
    assert {row[1] for row in rows(export("csv", plan=timeline)[1])[1:]} == {"5"}
    result, text = export("emane", plan=timeline)
    assert (result.exit_code, text) == (2, "earlier")
    assert "timeline" in result.stderr


def test_a_full_duplex_relay_gets_two_radios_in_emane(export):
    _, text = export("emane", guard="20us")
    assert ElementTree.fromstring(text).find("structure").attrib == {
        "frames": "1",
        "slots": "6",
        "slotduration": "1000",
        "slotoverhead": "20",
        "bandwidth": "20000000",
    }
    names = [json.loads(name) for name in re.findall(r'NEM \d+: [a-z ]+ (".*")', text)]
    assert names == ["core", RELAY, RELAY, DEVICE]
    assert duties(text) == {
        (1, 0): ("rx", 2_400_000_000),
        **{(3, slot): ("tx", 2_400_000_000, 4 * 10**9, 1) for slot in (0, 2, 4)},
        **{(2, slot): ("rx", 2_440_000_000) for slot in (1, 4)},
        **{(4, slot): ("tx", 2_440_000_000, 10**9, 2) for slot in (1, 4)},
    }


def test_a_half_duplex_relay_gets_one(export):
    found = duties(export("emane", access=".x", duplex="half")[1])
    assert (found[2, 0][0], found[2, 1][0], found[3, 1][0]) == ("tx", "rx", "tx")


def test_a_plan_that_admits_nothing_is_all_idle(export):
    rejected = [{"id": DEVICE, "reason": "no room"}]
    nothing = {"utility": 0, "admitted": [], "rejected": rejected, "cells": []}
    assert {duty[0] for duty in duties(export("emane", plan=nothing)[1]).values()} == {"idle"}


def test_five_thousand_grants_fit_one_event(export):
    result, text = export("emane", uplink="x" * 50, access="x" + "." * 100)
    assert result.exit_code == 0
    assert sum(nem == 3 for nem, _ in duties(text)) == 5050


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"guard": "1500ns"}, "the guard is 1,500 ns"),
        ({"slot": "999500ns", "plan": {"slot_ns": 999_500}}, "the slot is 999,500 ns"),
        ({"uplink": "x" + "." * 256, "access": "x" + "." * 255}, "tables of 256, 257 slots"),
        ({"uplink": "x" * 80, "access": "x" + "." * 100}, "an event holds"),
    ],
)
def test_what_emane_cannot_run_is_refused_with_the_cause(export, settings, cause):
    result, text = export("emane", **settings)
    assert (result.exit_code, text) == (2, "earlier")
    assert cause in result.stderr
    assert (f"table_period: {SHARED_PERIOD_SLOTS}" in result.stderr) == ("uplink" in settings)


def test_the_period_that_a_refusal_names_holds_the_busiest_schedule(export):
    """The half-duplex relay sends or receives in every half of every slot."""
    marks = {"uplink": "x." * (SHARED_PERIOD_SLOTS // 2), "access": ".x"}
    result, text = export("emane", duplex="half", downlink_bits=7000, **marks)
    assert result.exit_code == 0, result.output
    sending = [place for place, duty in duties(text).items() if duty[0] == "tx"]
    assert sum(nem == 2 for nem, _ in sending) == SHARED_PERIOD_SLOTS


@pytest.mark.system
def test_the_city_example_is_exported_with_the_setting_that_its_refusal_names(tmp_path):
    slas, plan, schedule = CONFIGS / "city-slas.yaml", tmp_path / "p.json", tmp_path / "s.xml"

    def attempt(setting):
        text = (CONFIGS / "city-network.yaml").read_text(encoding="utf-8") + setting
        network = saved(tmp_path, "n.yaml", text)
        utility = json.loads(run("plan", network, slas, "-o", plan, "--json").stdout)["utility"]
        return utility, run("export", network, slas, plan, "--format", "emane", "-o", schedule)

    before, refused = attempt("")
    after, exported = attempt(re.search("`(table_period: .*?)`", refused.stderr)[1])
    assert (refused.exit_code, exported.exit_code) == (2, 0)
    assert after >= 0.95 * before
    assert {
        slot % 2 for (_, slot), duty in duties(schedule.read_text()).items() if "tx" in duty
    } == {0, 1}


def test_csv_gains_a_last_column_for_the_downlink(export):
    slots, slices = (rows(export(form, downlink_bits=700)[1]) for form in ("csv", "slices-csv"))
    assert [row[-3:] for row in slots[:3]] == [
        ["bits", "format", "downlink_bits"],
        ["90000", "1", "700"],
        ["0", "1", "0"],
    ]
    assert slices[1] == ["core", "0", RELAY, "'=1+1", "90000", "1", "700"]


@pytest.mark.parametrize(("settings", "share"), [({}, 0.2), ({"uplink_share": "25%"}, 0.25)])
def test_a_two_way_slot_is_two_in_emane_and_keeps_its_split(export, settings, share):
    _, text = export("emane", access=".x", bits=50_000, downlink_bits=200_000, **settings)
    structure = ElementTree.fromstring(text).find("structure").attrib
    assert (structure["slots"], structure["slotduration"]) == ("4", "500")
    up, down = 2 * share * 10**9, 2 * (1 - share) * 10**9
    assert {place: duty for place, duty in duties(text).items() if duty[0] == "tx"} == {
        (3, 0): ("tx", 2_400_000_000, 4 * up, 1),
        (1, 1): ("tx", 2_400_000_000, 4 * down, 3),
        (4, 2): ("tx", 2_440_000_000, up, 2),
        (2, 3): ("tx", 2_440_000_000, down, 4),
    }
    assert duties(text)[4, 3] == ("rx", 2_440_000_000)


def test_halves_of_an_odd_slot_are_rounded_with_a_warning(export):
    result, text = export("emane", downlink_bits=700, slot="125us", plan={"slot_ns": 125_000})
    assert 'slotduration="62"' in text and "last 124us together" in result.stderr


@pytest.mark.parametrize("form", ["emane", "csv"])
def test_a_plan_that_fails_its_proof_is_not_exported(export, form):
    result, text = export(form, bits=1)
    assert (result.exit_code, text) == (1, "earlier")
    assert "fails its proof" in result.stderr
