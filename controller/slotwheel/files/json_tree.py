"""JSON as records, lists and text. Lines are looked for only once a problem needs one."""

import json
import re
from collections import Counter
from collections.abc import Callable

from slotwheel.files import limits
from slotwheel.files.source import Record, SourceFile

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{},'))
_AS_BRACKETS = bytes.maketrans(b"{}", b"[]")
_TOKEN = re.compile(r'[{}\n]|("(?:[^"\\]++|\\.)*+")(\s*+(?=:))?')


def parse_json(
    source: SourceFile,
    text: str,
    most_values: int = limits.MAX_VALUES,
    decimal: Callable[[str], str] = str,
    deepest: int = limits.MAX_NESTING,
) -> object:
    """`decimal` turns each number that has a point or an exponent into text."""
    _check_shape(source, text, most_values, deepest)
    records: list[Record] = []
    repeats: list[tuple[Record, str]] = []

    def make_record(pairs: list[tuple[str, object]]) -> Record:
        record = Record(pairs)
        records.append(record)
        if len(record) < len(pairs):
            uses = Counter(key for key, _ in pairs)
            repeats.extend((record, key) for key in uses if uses[key] > 1)
        return record

    try:
        tree = json.loads(
            text,
            object_pairs_hook=make_record,
            parse_int=str,
            parse_float=decimal,
            parse_constant=str,
        )
    except json.JSONDecodeError as error:
        source.fail(f"not valid JSON: {_explain(error)} (column {error.colno})", error.lineno)
    except RecursionError:
        source.fail(f"nesting is deeper than the limit of {deepest} levels")
    source.find_lines = lambda: _number_lines(text, records)
    for record, key in repeats:
        source.complain(record, key, "this key is repeated; keep one")
    return tree


def _check_shape(source: SourceFile, text: str, most_values: int, deepest: int) -> None:
    """Measure the document from its punctuation, before any of it is built in memory."""
    unescaped = text.encode(errors="replace").replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = unescaped.translate(_AS_BRACKETS, _NOT_STRUCTURE).replace(b'""', b"")
    too_many = f"the file holds more than the limit of {most_values:,} values"
    if marks.count(b'"') > 2 * most_values:
        source.fail(too_many)
    marks = b"".join(marks.split(b'"')[::2])
    if marks.count(b",") > most_values:
        source.fail(too_many)
    brackets = marks.replace(b",", b"")
    too_deep = b"[" * (deepest + 1) in brackets
    most_collections = limits.MAX_COLLECTIONS * most_values // limits.MAX_VALUES
    if not too_deep and brackets.count(b"[") > most_collections:
        source.fail(f"the file holds more than the limit of {most_collections:,} lists and objects")
    for _ in range(deepest):
        brackets = brackets.replace(b"[]", b"")
    if too_deep or b"[]" in brackets:
        source.fail(f"nesting is deeper than the limit of {deepest} levels")


def _explain(error: json.JSONDecodeError) -> str:
    before, after = error.doc[: error.pos].rstrip(), error.doc[error.pos :]
    if not after.strip():
        return "the file ends too early"
    if after.startswith(("/", "#")):
        return "JSON has no comments"
    if before.endswith(",") and after.startswith(("]", "}")):
        return "remove the comma before the closing bracket"
    return error.msg[0].lower() + error.msg[1:].removesuffix(" at")


def _number_lines(text: str, records: list[Record]) -> None:
    """`records` are in the order in which their objects close."""
    if "\n" not in text.rstrip():
        for record in records:
            record.line = 1
        return
    closing = iter(records)
    opened: list[tuple[int, dict[str, int]]] = []
    line = 1
    for token in _TOKEN.finditer(text):
        if token.lastindex == 2:
            if line != opened[-1][0]:
                key = token[1]
                opened[-1][1][json.loads(key) if "\\" in key else key[1:-1]] = line
            line += token[2].count("\n")
        elif token[0] == "\n":
            line += 1
        elif token[0] == "{":
            opened.append((line, {}))
        elif token[0] == "}":
            record = next(closing)
            record.line, record.key_lines = opened.pop()
