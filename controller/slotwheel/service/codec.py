"""The store's records to and from JSON, by their type hints.

A field that a stored value lacks takes its default, so adding one needs no migration.
"""

from typing import TypeVar

import msgspec

T = TypeVar("T")


def encode(value: object) -> str:
    return _ENCODER.encode(value).decode()


def decode(kind: type[T], text: str) -> T:
    """Raises ValueError if `text` is not a `kind`."""
    try:
        return msgspec.json.decode(text, type=kind)
    except msgspec.DecodeError as error:
        raise ValueError(f"not a {kind.__name__}: {error}") from None


def _as_builtin(value: object) -> object:
    """A host's SLAs and nodes may hold subclasses, such as NumPy's floats and strings."""
    for builtin in (str, int, float):
        if isinstance(value, builtin):
            return builtin(value)
    raise TypeError(f"{type(value).__name__} cannot be stored")


_ENCODER = msgspec.json.Encoder(enc_hook=_as_builtin)
