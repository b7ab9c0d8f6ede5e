"""What every topology format is read into."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

from slotwheel.files.forms import whole_name
from slotwheel.files.limits import LINKS, NODES
from slotwheel.files.source import Record, SourceFile
from slotwheel.model import InputError
from slotwheel.model.names import composed
from slotwheel.model.network import Duplex

_LONGEST_NAME = 200  # which leaves room in an id for a UUID after it


@dataclass(frozen=True, kw_only=True)
class Choices:
    """What the operator adds. The capacities hold only where the file states none."""

    roots: Sequence[str] = ()
    capacity_bps: int | None = None
    access_capacity_bps: int | None = None
    slot_ns: int | None = None
    packet_size_bits: int = 0
    duplex: Duplex | None = None
    use_any_link: bool = False
    exact_names: bool = False


class Standing(IntEnum):
    """How far a link can be relied on."""

    SOUND = 0
    RESERVE = 1  # works, but is taken only where no sound link will do
    DOUBTFUL = 2  # may not work, so it is a last resort and never a backup
    UNUSABLE = 3  # planned, down or obstructed


def least(*rates: int | None) -> int | None:
    """The lowest of those that are stated."""
    return min((rate for rate in rates if rate is not None), default=None)


class Capacities(NamedTuple):
    """A link's rates in bits per second, in whichever terms the file gave them.

    `forward` is from the link's end `a` to `b`. `uplink` is toward the root, and which end that is
    shows only once the mesh is cut.
    """

    both: int | None = None
    forward: int | None = None
    backward: int | None = None
    uplink: int | None = None
    downlink: int | None = None

    @property
    def lowest(self) -> int | None:
        return least(*self)

    def up_and_down(self, *, b_is_parent: bool = True) -> tuple[int | None, int | None]:
        up, down = (self.forward, self.backward) if b_is_parent else (self.backward, self.forward)
        return least(self.both, up, self.uplink), least(self.both, down, self.downlink)


UNSTATED = Capacities()


@dataclass(slots=True)
class MeshRadio:
    """`flaw` says why it is out of service. An access capacity of zero takes no devices."""

    id: str
    site: str | None = None
    is_gateway: bool = False
    relays: bool = True
    iab_half: str | None = None  # "mt" faces an IAB node's parent, and "du" its children
    duplex: Duplex | None = None
    access: Capacities = UNSTATED
    # What the whole node may carry, which stands in where no access capacity is given.
    limit: Capacities = UNSTATED
    aliases: tuple[str, ...] = ()
    flaw: str = ""


@dataclass(slots=True)
class MeshLink:
    """`flaw` says why its standing is not sound.

    `quality` is the share of frames from `a` that reach `b`, and `back_quality` the reverse. `etx`
    is the expected number of tries for a frame and its acknowledgement.
    """

    a: str
    b: str
    record: Record | None = None
    capacities: Capacities = UNSTATED
    quality: float | None = None
    back_quality: float | None = None
    etx: float | None = None
    cost: float | None = None
    loss_db: float | None = None
    distance: float | None = None
    is_wired: bool = False
    standing: Standing = Standing.SOUND
    flaw: str = ""

    def __str__(self) -> str:
        return f"{self.a} - {self.b}"

    @property
    def delivery(self) -> float | None:
        """The measured share of exchanges that succeed. One needs both directions."""
        shares = [1 / max(self.etx, 1)] if self.etx is not None else []
        if ways := [each for each in (self.quality, self.back_quality) if each is not None]:
            shares.append(ways[0] * ways[1] if ways[1:] else ways[0])
        return min(shares, default=None)

    def demote(self, standing: Standing, flaw: str) -> None:
        if standing > self.standing:
            self.standing, self.flaw = standing, flaw


@dataclass(frozen=True)
class Remark:
    """Something left out or assumed, and the nodes or links that it concerns."""

    text: str
    items: tuple[str, ...] = ()


@dataclass
class Remarks:
    _items: dict[str, dict[str, None]] = field(default_factory=dict)

    def add(self, text: str, *items: object) -> None:
        self._items.setdefault(text, {}).update(dict.fromkeys(map(str, items)))

    def all(self) -> tuple[Remark, ...]:
        return tuple(Remark(text, tuple(items)) for text, items in self._items.items())


class RowPairing(IntEnum):
    """What it means when a file lists both `a, b` and `b, a`."""

    DIRECTIONS = 0  # the two directions of one link, each from the first name to the second
    UNORDERED = 1  # perhaps those, but the file does not say which way each one runs
    WHOLE_LINKS = 2  # two links


@dataclass
class Mesh:
    source: SourceFile
    format: str
    radios: dict[str, MeshRadio] = field(default_factory=dict)
    links: list[MeshLink] = field(default_factory=list)
    rows: RowPairing = RowPairing.DIRECTIONS
    duplex: Duplex | None = None
    cost_is_etx: bool = False
    names_by_site: bool = False
    lists_parents: bool = False  # Each link runs from a node to its parent.
    clients: set[str] = field(default_factory=set)  # unlisted nodes that relay for nobody
    # Any text of two words a line passes for a list without a header, so it gets no guessed root.
    needs_root: bool = False
    left_out: Remarks = field(default_factory=Remarks)
    assumed: Remarks = field(default_factory=Remarks)
    # Capacities without a unit: record, key, text, and whether it is the devices' capacity. They
    # are an error unless the operator supplies one instead.
    unitless: list[tuple[Record, str, str, bool]] = field(default_factory=list)
    # Other names by which a list of customers may mean a node. None means no node at all.
    stand_ins: dict[str, str | None] = field(default_factory=dict)
    _spellings: dict[str, str] = field(default_factory=dict)

    def spelt(self, text: str) -> str:
        """A name as the file first stored its accents."""
        return text if text.isascii() else self._spellings.setdefault(composed(text), text)

    def checked_id(self, record: Record, key: str, value: object) -> str | None:
        try:
            if not isinstance(value, str):
                raise InputError("is missing" if value is None else "must be an id")
            return self.spelt(whole_name(value))
        except InputError as error:
            self.source.complain(record, key, str(error))
            return None

    def add_radio(self, radio: MeshRadio) -> None:
        if (first := self.radios.setdefault(radio.id, radio)) is not radio:
            first.is_gateway |= radio.is_gateway
            first.access = Capacities(*map(least, first.access, radio.access))
            first.flaw = first.flaw or radio.flaw
            first.duplex = "half" if radio.duplex == "half" else first.duplex
            first.aliases += radio.aliases if radio.aliases != first.aliases else ()
            self.assumed.add("repeated entries for a node are one node", radio.id)
        if len(self.radios) > NODES.most:
            self.source.fail(NODES.refusal)

    def rename(self, names: Mapping[str, str]) -> None:
        """Give radios the names that people know them by. Their ids remain as aliases."""
        names = {old: self.spelt(new.strip()[:_LONGEST_NAME]) for old, new in names.items()}
        unlisted = {end for link in self.links for end in (link.a, link.b)} - self.radios.keys()
        uses = Counter([*(names.get(old) or old for old in self.radios), *unlisted])
        renamed = {old: names.get(old) or old for old in self.radios}
        for old, new in renamed.items():
            self.radios[old].aliases += (old, new)
            if uses[new] > 1 and new != old:
                renamed[old] = f"{new} ({old})"
                self.assumed.add("nodes that share a name have their id added to it", renamed[old])
            self.radios[old].id = renamed[old]
        self.radios = {radio.id: radio for radio in self.radios.values()}
        for link in self.links:
            link.a, link.b = renamed.get(link.a, link.a), renamed.get(link.b, link.b)

    def check_counts(self, nodes: int, links: int) -> None:
        for count, limit in ((nodes, NODES), (links, LINKS)):
            if count > limit.most:
                self.source.fail(limit.refusal)
