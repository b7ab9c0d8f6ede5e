import json
from pathlib import Path

import pytest
import yaml
from jsonschema import Draft202012Validator

from slotwheel.files import read_network, read_slas
from slotwheel.files.networks import LINK_FIELDS, NODE_FIELDS, SETTINGS
from slotwheel.files.sla_classes import STANDARD_CLASSES
from slotwheel.files.slas import CLASS_FIELDS, SLA_FIELDS
from tests.support.files import NETWORK, SLAS, problems, saved

CONFIGS = Path(__file__).parents[2] / "configs"
SCHEMAS = {
    kind: json.loads((CONFIGS / "schemas" / f"{kind}.schema.json").read_text(encoding="utf-8"))
    for kind in ("network", "slas")
}


def is_valid(kind, text):
    Draft202012Validator.check_schema(SCHEMAS[kind])
    return Draft202012Validator(SCHEMAS[kind]).is_valid(yaml.safe_load(text))


def test_the_schemas_list_the_readers_fields():
    network, slas = SCHEMAS["network"], SCHEMAS["slas"]
    assert set(network["properties"]) == {*SETTINGS, "management", "nodes", "format", "$schema"}
    assert set(network["$defs"]["node"]["properties"]) == {*NODE_FIELDS, "backups"}
    assert set(network["$defs"]["backup"]["properties"]) == set(LINK_FIELDS)
    assert set(slas["$defs"]["sla"]["properties"]) == set(SLA_FIELDS)
    terms = slas["$defs"]["class"]["properties"]
    assert set(terms) == set(CLASS_FIELDS)
    assert terms["class"]["anyOf"][0]["enum"] == list(STANDARD_CLASSES)


@pytest.mark.parametrize("kind", SCHEMAS)
def test_the_examples_are_valid(kind):
    examples = list(CONFIGS.glob(f"*-{kind}.yaml"))
    assert examples
    for path in examples:
        assert is_valid(kind, path.read_text(encoding="utf-8")), path


@pytest.mark.parametrize(
    ("kind", "old", "new"),
    [
        ("network", "125us", "125"),
        ("network", "4Gbps", "4GB"),
        ("network", ", capacity: 4Gbps", ""),
        ("network", "access_capacity", "access"),
        ("slas", "utility: 3", "utility: -3"),
        ("slas", "count: 2", "count: 0"),
        ("slas", ", deadline: 2.5ms", ""),
    ],
)
def test_schema_and_reader_refuse_alike(tmp_path, kind, old, new):
    text, read = (NETWORK, read_network) if kind == "network" else (SLAS, read_slas)
    assert is_valid(kind, text)
    assert not is_valid(kind, text.replace(old, new))
    assert problems(read, saved(tmp_path, "file.yaml", text.replace(old, new)))
