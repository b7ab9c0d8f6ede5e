"""YAML as records, lists and text, built straight from the parser's events.

PyYAML's own loaders are ten times slower, lose the lines, let a repeated key win silently, and turn
the ids `no`, `010` and `12:34` into False, 8 and 754.
"""

import re
from typing import Any

import yaml
from yaml import MappingEndEvent, ScalarEvent

from slotwheel.files import limits
from slotwheel.files.limits import ListLimit
from slotwheel.files.source import Null, Record, SourceFile

_Parser: Any = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_NULLS = frozenset(("", "~", "null", "Null", "NULL"))
_PLAIN_TAGS = frozenset(
    f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "map", "seq")
)
_MERGE = "<<"
_LIST_ITEM = re.compile(r"^ *- ", re.MULTILINE)
_ENTRY_MARKS = ("\n", ",", "[", "{", "- ", "? ")


def parse_yaml(source: SourceFile, text: str, longest: ListLimit) -> object:
    source.check_size(len(text), limits.MAX_MARKUP_BYTES, "the YAML file")
    if sum(map(text.count, _ENTRY_MARKS)) > limits.MAX_YAML_ENTRIES:
        most = limits.MAX_YAML_ENTRIES
        source.fail(f"the YAML file has more than the limit of {most:,} entries; use JSON or CSV")
    # Parsing up to the limit takes seconds, and the usual layout can be counted without it.
    if text.count("- ") > longest.most and len(_LIST_ITEM.findall(text)) > longest.most:
        source.fail(longest.refusal)
    try:
        return _Builder(source, _Parser(text).get_event, longest).document()
    except yaml.MarkedYAMLError as error:
        mark: Any = error.problem_mark or error.context_mark
        source.fail(f"not valid YAML: {_explain(error, text)}", mark.line + 1 if mark else None)
    except (yaml.YAMLError, UnicodeError) as error:
        line = text.encode(errors="replace").count(b"\n", 0, getattr(error, "position", 0)) + 1
        source.fail(f"not valid YAML: {getattr(error, 'reason', error)}", line)


def _explain(error: yaml.MarkedYAMLError, text: str) -> str:
    mark, start = error.problem_mark, error.context_mark
    if "nesting depth" in str(error.problem):  # libyaml looks ahead, and has a limit of its own.
        return f"nesting is deeper than the limit of {limits.MAX_NESTING} levels"
    if mark and text[mark.index : mark.index + 1] == "\t":
        return "indent with spaces, not tabs"
    if (blank := text.find(":\xa0")) >= 0:
        line = text.count("\n", 0, blank) + 1
        return f"{error.problem}; line {line} has a no-break space after its colon"
    if mark and start and start.line != mark.line:
        return f"{error.problem}, {error.context} that starts on line {start.line + 1}"
    return str(error.problem)


class _Builder:
    def __init__(self, source: SourceFile, next_event: Any, longest: ListLimit) -> None:
        self._source = source
        self._next = next_event
        self._longest = longest
        self._anchors: dict[str, tuple[object, int]] = {}
        self._values = 0  # as if every alias were written out
        self._aliased = 0

    def document(self) -> object:
        trees = []
        self._next()
        while type(event := self._next()) is not yaml.StreamEndEvent:
            tree = self._value(self._next(), 1)
            self._next()
            if not isinstance(tree, Null):
                trees.append(tree)
            if len(trees) > 1:
                message = "a second YAML document starts here; put each in a file of its own"
                self._source.fail(message, event.start_mark.line + 1)
        if not trees:
            self._source.fail("the file is empty, but for comments")
        return trees[0]

    def _value(self, event: Any, depth: int) -> object:
        kind = type(event)
        if kind is yaml.AliasEvent:
            return self._alias(event)
        if event.tag is not None and event.tag not in _PLAIN_TAGS:
            message = f"the YAML tag {event.tag!r} is not supported; quote text that starts with !"
            self._source.fail(message, event.start_mark.line + 1)
        before = self._values
        self._values += 1
        value: object
        if kind is ScalarEvent:
            value = (
                Null(event.value) if event.value in _NULLS and event.implicit[0] else event.value
            )
        else:
            self._check_depth(event, depth)
            value = (self._record if kind is yaml.MappingStartEvent else self._list)(event, depth)
        if event.anchor is not None:
            self._anchors[event.anchor] = (value, self._values - before)
        return value

    def _check_depth(self, event: Any, depth: int) -> None:
        if depth > limits.MAX_NESTING:
            message = f"nesting is deeper than the limit of {limits.MAX_NESTING} levels"
            self._source.fail(message, event.start_mark.line + 1)

    def _alias(self, event: Any) -> object:
        line = event.start_mark.line + 1
        if event.anchor not in self._anchors:
            self._source.fail(f"the alias *{event.anchor} has no finished anchor above it", line)
        value, size = self._anchors[event.anchor]
        self._values += size
        self._aliased += size
        if self._aliased > limits.MAX_ALIASED_VALUES:
            most = limits.MAX_ALIASED_VALUES
            self._source.fail(f"YAML aliases expand past the limit of {most:,} values", line)
        return value

    def _list(self, start: Any, depth: int) -> list[object]:
        items: list[object] = []
        while type(event := self._next()) is not yaml.SequenceEndEvent:
            if len(items) == self._longest.most:
                self._source.fail(self._longest.refusal, event.start_mark.line + 1)
            items.append(self._value(event, depth + 1))
        return items

    def _record(self, start: Any, depth: int) -> Record:
        record = Record()
        record.line = start.start_mark.line + 1
        lines: dict[str, int] = {}
        next_event = self._next
        # Most keys and values are bare scalars, and the calls saved on them add up.
        while (kind := type(event := next_event())) is not MappingEndEvent:
            line = event.start_mark.line + 1
            is_bare = kind is ScalarEvent and event.anchor is None
            key = event.value if is_bare else self._value(event, depth + 1)
            if not isinstance(key, str):
                self._source.fail("a key must be plain text", line)
            if key in record:
                first = lines.get(key, record.line)
                self._source.complain_at(line, key, f"this key is repeated; see line {first}")
            if line != record.line:
                lines[key] = line
            event = next_event()
            is_bare = type(event) is ScalarEvent and event.anchor is event.tag is None
            if is_bare and event.value not in _NULLS:
                record[key] = event.value
            else:
                record[key] = self._value(event, depth + 1)
        self._values += len(record)
        if lines:
            record.key_lines = lines
        if _MERGE in record:
            self._merge(record)
        return record

    def _merge(self, record: Record) -> None:
        merged = record.pop(_MERGE)
        for other in merged if isinstance(merged, list) else [merged]:
            if not isinstance(other, Record):
                self._source.fail("only mappings can be merged", record.line, _MERGE)
            for key, value in other.items():
                record.setdefault(key, value)
