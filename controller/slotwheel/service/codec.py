"""Frozen dataclasses to and from JSON, by their type hints.

A field that a stored value lacks takes its default, so adding one needs no migration.
"""

import json
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

T = TypeVar("T")
_Reader = Callable[[Any], Any]


def encode(value: object) -> str:
    return json.dumps(value, default=_plain, separators=(",", ":"))


def decode(kind: type[T], text: str) -> T:
    """Raises ValueError if `text` is not a `kind`."""
    try:
        value: T = _reader(kind)(json.loads(text))  # type: ignore[arg-type]
    except (TypeError, KeyError, AttributeError) as error:
        raise ValueError(f"not a {kind.__name__}: {error!r}") from None
    return value


def _plain(value: Any) -> object:
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, frozenset):
        return sorted(value)
    return {name: getattr(value, name) for name in _names(type(value))}  # type: ignore[arg-type]


@cache
def _names(kind: Any) -> tuple[str, ...]:
    return tuple(field.name for field in fields(kind) if field.init)


def _dataclass_reader(kind: Any) -> _Reader:
    hints = get_type_hints(kind)

    def read(value: Mapping[str, Any]) -> Any:
        # Each field's reader is looked up on use, because a class may contain itself.
        return kind(**{name: _reader(hints[name])(item) for name, item in value.items()})

    return read


def _as_it_is(value: Any) -> Any:
    return value


@cache
def _reader(hint: Any) -> _Reader:
    origin, arguments = get_origin(hint), get_args(hint)
    if hint in (int, float, str, bool, NoneType) or origin is Literal:
        return _as_it_is
    if is_dataclass(hint):
        return _dataclass_reader(hint)
    if origin in (Union, UnionType):
        options = [_reader(option) for option in arguments if option is not NoneType]
        if all(option is _as_it_is for option in options):
            return _as_it_is
        (present,) = options
        return lambda value: None if value is None else present(value)
    if origin is tuple and arguments[-1] is not Ellipsis:
        parts = [_reader(argument) for argument in arguments]
        return lambda value: tuple(read(item) for read, item in zip(parts, value, strict=True))
    if origin in (tuple, frozenset):
        each = _reader(arguments[0])
        return origin if each is _as_it_is else lambda value: origin(map(each, value))
    if origin in (Mapping, dict) and arguments[0] is str:
        each = _reader(arguments[1])
        return lambda value: {key: each(item) for key, item in value.items()}
    raise NotImplementedError(f"{hint} cannot be stored")
