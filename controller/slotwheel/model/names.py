"""Names that people take for the same, though their characters differ.

`Café` may be stored with one character for `é`, or as `e` and an accent, as macOS often does.
Unicode defines those as one text, so they are one name. `Hill Top`, `hill-top` and `HillTop` are
three names, but two of them in one file are more likely a slip than two sites.
"""

import re
import unicodedata
from collections.abc import Iterable, Iterator

_ACCENTS_AND_INVISIBLES = re.compile("[\u0300-\u036f\u00ad\u200b-\u200f\u2060\ufeff]")
_SPACING = re.compile(r"(?<=.)[\s_\-\u2010-\u2015]+")
# `ap-1-11` and `ap-11-1` differ, so what parts two digits still counts.
_BETWEEN_DIGITS = re.compile(r"(?<=\d)[\s_\-\u2010-\u2015]+(?=\d)")


def composed(name: str) -> str:
    """The one spelling that all forms of the same accents share."""
    return name if name.isascii() else unicodedata.normalize("NFC", name)


def folded(name: str) -> str:
    """What is left of a name without its letter case, spacing and accents."""
    if not name.isascii():
        name = _ACCENTS_AND_INVISIBLES.sub("", unicodedata.normalize("NFKD", name))
    name = name.casefold().strip()
    return name if name.isalnum() else _SPACING.sub("", _BETWEEN_DIGITS.sub("\0", name))


def difference(name: str, other: str) -> str:
    """How two names that fold alike differ, to follow the words "differ only in"."""
    if composed(name) == composed(other):
        return "how an accent is stored"
    if composed(name).casefold() == composed(other).casefold():
        return "letter case"
    return "spacing or letter case" if (name + other).isascii() else "spacing, case or accents"


def lookalikes(names: Iterable[str]) -> Iterator[tuple[str, str]]:
    """Each name that folds like an earlier one, with that one."""
    firsts: dict[str, str] = {}
    for name in names:
        if (first := firsts.setdefault(folded(name), name)) != name:
            yield name, first


class Spellings:
    """Finds a known name however its accents are stored."""

    def __init__(self, known: Iterable[str]) -> None:
        self._known = {name for name in known if not name.isascii()}
        self._by_composed = {composed(name): name for name in sorted(self._known)}

    def of(self, name: str) -> str:
        """The known spelling, or `name` itself if there is none."""
        if name.isascii() or name in self._known:
            return name
        return self._by_composed.get(composed(name), name)
