"""What programs can depend on, as plain data, and how one such description breaks another."""

import inspect
import re
from dataclasses import fields, is_dataclass
from pkgutil import resolve_name
from typing import get_args, get_type_hints

import click

from slotwheel.cli.main import COMMANDS, main
from slotwheel.model import Problem
from slotwheel_agent.main import _parser
from tests.support.ops import page

_BY_POSITION = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
_PLAIN = (bool, int, float, str, type(None))
_INTERNAL = "slotwheel.service.Settings/timing"


def public_names():
    """The manual's table: names by the module or class that they are in."""
    rows = re.findall(r"^\| `(slotwheel[\w.]*)` \| (.*) \|$", page("compatibility.md"), re.M)
    return {home: re.findall(r"`(\w+)`", names) for home, names in rows}


def describe():
    """Each key is `owner/part`. A part that a caller must supply is `required`."""
    parts = dict(_fields("slotwheel.InputError/.problems", Problem))
    for home, names in public_names().items():
        for name in names:
            parts |= _python(f"{home}.{name}", getattr(resolve_name(home), name))
    for name in COMMANDS:
        parts |= _command(f"slotwheel {name}", main.get_command(click.Context(main), name))
    parts["slotwheel-agent"] = {}
    for action in _parser()._actions:
        for flag in action.option_strings:
            parts[f"slotwheel-agent/{flag}"] = {"required": action.required}
    parts |= {f"metrics/{name}": {} for name in re.findall(r"slotwheel_\w+", page("monitoring.md"))}
    return {key: value for key, value in parts.items() if key != _INTERNAL}


def breaks(old, new):
    for key, was in old.items():
        if key not in new:
            yield f"{key} is gone"
            continue
        for aspect, value in was.items():
            if new[key].get(aspect) != value and (aspect, value) != ("required", True):
                yield f"{key}: {aspect} was {value!r}, and is {new[key].get(aspect)!r}"
    for key, now in new.items():
        if key not in old and now.get("required") and key.rpartition("/")[0] in old:
            yield f"{key} is new and required"


def _python(path, thing):
    is_async = inspect.iscoroutinefunction(thing) or inspect.isasyncgenfunction(thing)
    yield path, {"async": is_async}
    if inspect.isclass(thing):
        for base in thing.__mro__[1:]:
            if issubclass(base, Exception):
                yield f"{path}/is a {base.__name__}", {}
        for name in sorted(getattr(thing, "__abstractmethods__", ())):
            yield f"{path}/override {name}", {"required": True}
        if is_dataclass(thing):
            yield from _fields(f"{path}/", thing)
        if not inspect.isfunction(thing.__init__):
            return
    if callable(thing):
        for position, each in enumerate(inspect.signature(thing).parameters.values()):
            aspects = {"required": each.default is each.empty}
            if each.kind in _BY_POSITION:
                aspects["position"] = position
            if isinstance(each.default, _PLAIN):
                aspects["default"] = repr(each.default)
            yield f"{path}/{each.name}", aspects


def _fields(path, hint):
    if is_dataclass(hint):
        hints = get_type_hints(hint)
        for field in fields(hint):
            if field.init and f"{path}{field.name}" != _INTERNAL:
                yield f"{path}.{field.name}", {}
                yield from _fields(f"{path}.{field.name}", hints[field.name])
    for argument in get_args(hint):
        yield from _fields(path, argument)


def _command(path, command):
    yield path, {}
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    for position, each in enumerate(arguments, 1):
        yield f"{path}/argument {position}", {"required": each.required, "count": each.nargs}
    for each in command.params:
        if isinstance(each, click.Option) and not each.hidden:
            for flag in (*each.opts, *each.secondary_opts):
                yield f"{path}/{flag}", {"required": each.required, "is flag": each.is_flag}
            for choice in getattr(each.type, "choices", ()):
                yield f"{path}/{each.opts[-1]} {choice}", {}
            if each.envvar:
                yield f"{path}/${each.envvar}", {}
    for name, inner in getattr(command, "commands", {}).items():
        yield from _command(f"{path} {name}", inner)
