"""Choose between JSON and YAML."""

import re

from slotwheel.files.json_tree import parse_json
from slotwheel.files.limits import ListLimit
from slotwheel.files.source import SourceFile

_STARTS_AS_JSON = re.compile(r'\s*(?:\[\s*)?\{\s*"|\s*\[\s*\[')
_YAML_SUFFIXES = (".yaml", ".yml")


def is_json(source: SourceFile, text: str) -> bool:
    if source.suffix in _YAML_SUFFIXES:
        return False
    return source.suffix == ".json" or bool(_STARTS_AS_JSON.match(text))


def parse_document(source: SourceFile, text: str, longest: ListLimit) -> object:
    if is_json(source, text):
        return parse_json(source, text)
    from slotwheel.files.yaml_tree import parse_yaml  # PyYAML is slow to load.

    return parse_yaml(source, text, longest)
