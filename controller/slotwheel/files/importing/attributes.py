"""Sort the free-form attributes of records by meaning, and keep track of those that have none."""

from collections.abc import Callable, Collection, Iterable, Iterator
from typing import NamedTuple

from slotwheel.files import limits
from slotwheel.files.headers import misspelt
from slotwheel.files.importing.keys import Meaning
from slotwheel.files.importing.mesh import Mesh
from slotwheel.files.importing.statuses import as_flag
from slotwheel.files.source import BLANKS, Record, SourceFile

# NetJSON, Cytoscape and graphology keep their attributes a level down.
_LAYERS = ("properties", "data", "attributes")
_SAY_NOTHING = frozenset(("", "-", "--", "\u2013", "\u2014", "n/a", "N/A", "NaN", "nan"))
# A dash for a capacity may mean that there is no link, so `--capacity` must not fill it in.
_TAKEN_AS_TYPED = ("capacity", "from", "to", "child", "parent", "id", "label", "site")
GUARDED = ("capacity", "status")


class Value(NamedTuple):
    key: str
    text: str
    meaning: Meaning


Values = dict[str, list[Value]]  # by field, the best-ranked key first


class Attributes:
    """Reads one list of records. `fields` are those that the caller uses."""

    def __init__(
        self, mesh: Mesh, meaning_of: Callable[[str], Meaning | None], fields: Collection[str]
    ) -> None:
        self._mesh = mesh
        self._meaning_of = meaning_of
        self._fields = fields
        self._meanings: dict[str, Meaning | None] = {}
        self._unused: dict[str, Record] = {}

    def entries(self, record: Record, prefix: str = "") -> Iterator[tuple[str, object]]:
        """A record's keys, with `capacity: {up: ...}` as `capacity.up`."""
        for key, value in record.items():
            if type(value) is not Record or not value or prefix:
                yield prefix + key, value
            elif key in _LAYERS:
                yield from self.entries(value)
            elif self.meaning(key):
                yield from self.entries(value, f"{key}.")
            else:
                yield key, value

    def meaning(self, key: str) -> Meaning | None:
        if key not in self._meanings:
            self.check_count(len(self._meanings) + 1)
            self._meanings[key] = self._meaning_of(key)
        return self._meanings[key]

    def check_count(self, keys: int) -> None:
        if keys > limits.MAX_KEYS:
            most = limits.MAX_KEYS
            self._mesh.source.fail(f"there are more than the limit of {most:,} different keys")

    def read(self, record: Record) -> Values:
        values: Values = {}
        for key, raw in self.entries(record):
            meaning = self.meaning(key)
            if meaning is None or meaning.field not in self._fields:
                self.pass_over(record, key)
            elif isinstance(raw, str | bool):
                _add(values, key, str(raw).strip(BLANKS), meaning)
            elif meaning.field == "addresses" and isinstance(raw, list):
                values.setdefault("addresses", []).extend(Value(key, str(a), meaning) for a in raw)
            elif raw is not None:
                self.pass_over(record, key)
        return values

    def one(self, record: Record, values: Values, field: str) -> Value | None:
        """The best value of a field that can have only one. The others count as not used."""
        found = values.get(field)
        if not found:
            return None
        for other in found[1:]:
            self.pass_over(record, other.key)
        return found[0]

    def pass_over(self, record: Record, key: str) -> None:
        self._unused.setdefault(key, record)

    def name_unused(self, what: str) -> None:
        """A key that nearly spells `capacity` is refused: `--capacity` would take its place."""
        present = {meaning.field for meaning in self._meanings.values() if meaning}
        absent = [field for field in GUARDED if field in self._fields and field not in present]
        for key, record in self._unused.items():
            if close := misspelt(key, absent):
                advice = f"did you mean {close!r}? If not, rename it"
                self._mesh.source.complain(record, key, f"unknown key; {advice}")
        self._mesh.source.warn_unused(what, self._unused)


def _add(values: Values, key: str, text: str, meaning: Meaning) -> None:
    if not text or (text in _SAY_NOTHING and meaning.field not in _TAKEN_AS_TYPED):
        return
    is_up_or_down = meaning.field in ("on", "off") and meaning.way != "both"
    if is_up_or_down and text[0].isdigit() and as_flag(text) is None:
        meaning = meaning._replace(field="capacity", loose=True)
    found = values.setdefault(meaning.field, [])
    found.append(Value(key, text, meaning))
    if len(found) > 1:
        found.sort(key=lambda value: value.meaning.rank)


def name_unused(
    source: SourceFile, what: str, records: Iterable[Record], used: Collection[str]
) -> None:
    """For a format with fixed keys. `used` has nested ones as in `from.site.identification`."""
    branches = {path[:at] for path in used for at, mark in enumerate(path) if mark == "."}
    unused: dict[str, None] = {}

    def visit(record: Record, prefix: str) -> None:
        for key, value in record.items():
            if (path := prefix + key) in branches:
                if type(value) is Record:
                    visit(value, f"{path}.")
            elif path not in used:
                unused[path] = None

    for record in records:
        visit(record, "")
    source.warn_unused(what, unused)
