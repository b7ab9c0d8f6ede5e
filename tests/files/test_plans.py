import json
import math

import pytest

from slotwheel.files import plan_json, read_network, read_plan, timeline_json
from slotwheel.model import Admission, Cell, CellEntry, FlowSpan, Plan, Rejection, Timeline
from tests.support.files import NETWORK, problems, saved

CELL = Cell("core", ("relay-1", None), {"relay-1": {"cam-1": 2500}})
PLAN = Plan(
    slot_ns=125_000,
    utility=0.3,
    upper_bound=2,
    admitted=(Admission("cam-1", 4),),
    rejected=(Rejection("x", "too tight", "never_fits", "core", 500_000, 1000),),
    cells=(CELL,),
    stats={"solve_seconds": 0.01, "method": "urr", "feasible_region": {"degrees": [5, 5]}},
)
TIMELINE = Timeline(
    slot_ns=125_000,
    cells=(CellEntry(0, CELL), CellEntry(14 * 10**12, Cell("core"))),
    flows=(FlowSpan("cam-1", 0, 9), FlowSpan("cam-2", 3)),
)


@pytest.fixture
def read(tmp_path):
    return lambda data, *more: read_plan(saved(tmp_path, "p.json", json.dumps(data)), *more)


def test_what_is_written_reads_back(read):
    assert read(plan_json(PLAN)) == PLAN
    assert read(plan_json(PLAN)).stats == PLAN.stats
    assert read(timeline_json(TIMELINE)) == TIMELINE


@pytest.mark.filterwarnings("ignore:.*keys are not used")
def test_another_tools_plan_needs_only_the_essentials(read, tmp_path):
    network = read_network(saved(tmp_path, "n.yaml", NETWORK))
    cell = {"parent": 7, "table": [8, None], "slices": {"8": {"a": 10.0}}, "colour": [1]}
    data = {"admitted": ["a", {"id": "b", "price": {}}], "cells": [cell], "maker": "us"}
    assert read(data, network) == Plan(
        slot_ns=125_000,
        utility=0,
        upper_bound=math.inf,
        admitted=(Admission("a", 0), Admission("b", 0)),
        rejected=(),
        cells=(Cell("7", ("8", None), {"8": {"a": 10}}),),
    )


@pytest.mark.parametrize(
    ("change", "field", "cause"),
    [
        ({"format": 2}, "format", "newer"),
        ({"admitted": None}, "admitted", "list"),
        ({"cells": [{"table": []}]}, "parent", "missing"),
        ({"cells": [{"parent": "a", "table": [[]]}]}, "table", "sender's id"),
        ({"cells": [{"parent": "a", "table": [], "slices": {"b": 1}}]}, "slices", "must map"),
        (
            {"cells": [{"parent": "a", "table": [], "slices": {"b": {"c": -1}}}]},
            "slices",
            "negative",
        ),
        ({"cells": [{"parent": "a", "table": [], "slices": {"b": {"c": 1.5}}}]}, "slices", "whole"),
        ({"cells": [{"parent": "a", "table": [], "from_slot": 5}]}, "flows", "timeline"),
        (
            {"cells": [], "flows": [{"id": "a", "from_slot": 2, "until_slot": 1}]},
            "until_slot",
            "before",
        ),
        ({"utility": math.nan}, "utility", "NaN"),
    ],
)
def test_refusals(read, change, field, cause):
    (found,) = problems(read, {**plan_json(PLAN), **change})
    assert (found.line, found.field) == (1, field)
    assert cause in found.message
