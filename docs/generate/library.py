"""The reference for the Python library, from the source of the names that are public.

It reads source text, which has the comments on fields and is the same under every Python.
"""

import ast
import inspect
import re
import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import is_dataclass
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, get_args, get_type_hints

from docs.generate.markdown import code, prose, table
from slotwheel.model import Problem

_PUBLIC_NAMES = Path(__file__).resolve().parents[1] / "compatibility.md"
_INTERNAL_FIELDS = {("Settings", "timing")}
_Function = ast.FunctionDef | ast.AsyncFunctionDef


def blocks() -> Iterator[str]:
    yield "# Python reference"
    yield prose(
        "These are the [public names](compatibility.md#public-python-names). Rates are in bit/s, "
        "times in ns and sizes in bits, as each name's ending says. [The library](library.md), "
        "[embedding](embedding.md) and [drivers](drivers.md) show them in use."
    )
    listed = _listed()
    shown: list[object] = []
    for home, names in listed.items():
        if inspect.ismodule(module := resolve_name(home)):
            yield f"## `{home}`"
            for name in names:
                shown.append(thing := getattr(module, name))
                yield from _entry(name, thing, listed.get(f"{home}.{name}", ()))
    yield "## Types that those hold"
    yield "Their fields are public, but not the modules that they are in."
    held = {kind for thing in (*shown, Problem) for kind in _held_by(thing) if kind not in shown}
    for kind in sorted(held, key=lambda kind: (kind.__name__, kind.__module__)):
        yield from _entry(kind.__name__, kind, ())


def _listed() -> dict[str, list[str]]:
    rows = (line.split("|") for line in _PUBLIC_NAMES.read_text(encoding="utf-8").splitlines())
    names = [re.findall(r"`([\w.]+)`", "".join(row)) for row in rows if len(row) == 4]
    return {home: own for home, *own in filter(None, names) if home.startswith("slotwheel")}


def _held_by(hint: Any) -> Iterator[type]:
    if isinstance(hint, type) and is_dataclass(hint):
        yield hint
        for name, inner in get_type_hints(hint).items():
            yield from _held_by(inner) if _is_public(hint.__name__, name) else ()
    for argument in get_args(hint):
        yield from _held_by(argument)


def _entry(name: str, thing: Any, members: Iterable[str]) -> Iterator[str]:
    yield f"### `{name}`"
    if not callable(thing):
        yield "A constant."
        return
    source = textwrap.dedent(inspect.getsource(inspect.unwrap(thing)))
    (node,) = ast.parse(source).body
    if isinstance(node, _Function):
        yield from _function(name, node)
        return
    assert isinstance(node, ast.ClassDef)
    methods = {each.name: each for each in node.body if isinstance(each, _Function)}
    if "__init__" in methods:
        yield from _function(name, methods["__init__"])
    if issubclass(thing, Exception):
        yield f"A kind of `{thing.__base__.__name__}`."
    yield prose(ast.get_docstring(node) or "")
    yield table(("Field", "Type", "Default", "Meaning"), _fields(node, source.splitlines()))
    for member in members:
        yield from _function(f"{name}.{member}", methods[member]) if member in methods else ()


def _function(name: str, node: _Function) -> Iterator[str]:
    given = node.args
    given.args = [each for each in given.args if each.arg != "self"]
    returns = f" -> {ast.unparse(node.returns)}" if node.returns and node.name != "__init__" else ""
    start = f"{'async ' * isinstance(node, ast.AsyncFunctionDef)}{name}("
    parameters = ast.unparse(given).replace("=", " = ")
    text = f"{start}{parameters}){returns}"
    if "property" in map(ast.unparse, node.decorator_list):
        text = name + returns.replace(" ->", ":")
    elif len(text) > 90:
        lines = re.sub(r", (?=\*|\w+: )", ",\n    ", parameters)
        text = f"{start}\n    {lines},\n){returns}"
    yield code(text, "py")
    yield prose(ast.get_docstring(node) or "")


def _fields(node: ast.ClassDef, lines: list[str]) -> Iterator[tuple[str, str, str, str]]:
    for each in node.body:
        if isinstance(each, ast.AnnAssign) and _is_public(node.name, ast.unparse(each.target)):
            if "init=False" in (default := ast.unparse(each.value) if each.value else ""):
                continue
            default = re.sub(r"field\(default_factory=(\w+).*", r"\1()", default)
            yield (
                f"`{ast.unparse(each.target)}`",
                f"`{ast.unparse(each.annotation)}`",
                default and f"`{default}`",
                _comment(each, lines),
            )


def _comment(field: ast.stmt, lines: list[str]) -> str:
    """The lines above it, and what follows it on its own."""
    first = field.lineno - 1
    while lines[first - 1].lstrip().startswith("#"):
        first -= 1
    return " ".join(line.partition(" # ")[2] for line in lines[first : field.end_lineno])


def _is_public(owner: str, field: str) -> bool:
    return not field.startswith("_") and (owner, field) not in _INTERNAL_FIELDS
