"""Names that differ only in case, spacing or accents, and keys that nothing reads."""

import json
import unicodedata

import pytest

from slotwheel.files import InputWarning, read_network, read_plan, read_slas
from slotwheel.model.names import folded
from tests.support.files import NETWORK, problems, saved

pytestmark = pytest.mark.filterwarnings("error::slotwheel.files.InputWarning")

FORMS = [unicodedata.normalize(form, "Café") for form in ("NFC", "NFD")]


@pytest.fixture
def network(tmp_path):
    def read(node, parent):
        text = NETWORK.replace("id: relay-1", f"id: {node}").replace("relay-1", parent)
        return read_network(saved(tmp_path, "n.yaml", text.replace("4Gbps", ACCESS)))

    return read


ACCESS = "4Gbps, access_capacity: 1Gbps"


@pytest.mark.parametrize(("one", "other"), [FORMS, FORMS[::-1]])
def test_both_forms_of_an_accent_are_one_name(tmp_path, network, one, other):
    read = network(one, other)
    assert read.by_id["ap-1"].parent == one
    rows = f"id,node,rate,deadline,device\na,{other},1Mbps,5ms,é{one}\nb,{one},1Mbps,5ms,é{other}"
    slas = read_slas(saved(tmp_path, "s.csv", rows), read)
    assert {(sla.node, sla.device) for sla in slas} == {(one, f"é{FORMS[0]}")}


@pytest.mark.parametrize(
    ("node", "parent", "how"),
    [
        ("hill", "HILL", "letter case"),
        ("Hill Top", "hill_top", "spacing"),
        ("Hill Top", "Hill\xa0Top", "spacing"),
        ("Café", "Cafe", "accents"),
    ],
)
def test_a_near_name_is_refused_with_the_difference(network, node, parent, how):
    (problem,) = problems(network, node, parent)
    assert f"did you mean {node!r}" in problem.message and how in problem.message


def test_numbers_keep_names_apart():
    assert len({*map(folded, ("ap-1-11", "ap-11-1", "ap-111", "-1", "1"))}) == 5


def test_lookalikes_that_are_both_defined_are_named(tmp_path, network):
    with pytest.warns(InputWarning, match="'core' and 'Core' are two nodes"):
        assert len(network("Core", "Core").nodes) == 3
    rows = "id,node,rate,deadline,device\na,n,1Mbps,5ms,CPE 1\nb,n,1Mbps,5ms,cpe1"
    with pytest.warns(InputWarning, match="are two devices"):
        read_slas(saved(tmp_path, "s.csv", rows))


def test_a_node_whose_parent_was_forgotten_is_named(tmp_path):
    with pytest.warns(InputWarning, match="no parent and so are roots.*'relay-1'"):
        read_network(saved(tmp_path, "n.yaml", NETWORK.replace("parent: core, ", "")))


def test_a_plans_unknown_keys_are_named(tmp_path):
    plan = {"slot_ns": 1, "x-by": "me", "admitted": [{"id": "a", "delay": 1}], "cells": []}
    with pytest.warns(InputWarning, match="keys are not used: 'solver', 'delay'$"):
        read_plan(saved(tmp_path, "p.json", json.dumps({**plan, "solver": "mine"})))
