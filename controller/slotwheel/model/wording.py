"""Small pieces of the sentences that people are shown."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches

from slotwheel.model.names import difference, folded


def near_miss(name: str, known: Collection[str]) -> str:
    """A hint to end a message with, or nothing. The search is skipped where it would be slow."""
    bare = folded(name)
    if alike := min((other for other in map(str, known) if folded(other) == bare), default=None):
        return f"; did you mean {alike!r}? The two differ only in {difference(name, alike)}"
    if len(known) > 2000 or len(name) > 40:
        return ""
    close = get_close_matches(name, map(str, known), n=1)
    return f"; did you mean {close[0]!r}?" if close else ""


class Hints:
    """Near misses for the first few names only, so that a file full of them is refused quickly."""

    def __init__(self, known: Collection[str]) -> None:
        self._known = known
        self._given: dict[str, str] = {}

    def for_name(self, name: str) -> str:
        if name not in self._given and len(self._given) < 10:
            self._given[name] = near_miss(name, self._known)
        return self._given.get(name, "")


def quoted(text: str) -> str:
    """A value to show in a message: escaped, and cut if it is long."""
    return repr(text) if len(text) <= 60 else f"{text[:57]!r}..."


def listed(names: Iterable[str], most: int = 5) -> str:
    ordered = list(names)
    more = f" and {len(ordered) - most:,} more" if len(ordered) > most else ""
    return ", ".join(ordered[:most]) + more


def counted(count: int, noun: str) -> str:
    """As in `1 SLA` and `1,200 SLAs`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
