"""What every topology format is read into."""

from dataclasses import dataclass, field
from enum import IntEnum

from slotwheel.files.limits import LINKS, NODES
from slotwheel.files.source import Record, Source
from slotwheel.model.network import Duplex


class Standing(IntEnum):
    SOUND = 0
    RESERVE = 1  # works, but is taken only where no sound link will do
    UNUSABLE = 2  # planned, down or obstructed


@dataclass(slots=True)
class Radio:
    id: str
    site: str | None = None
    is_gateway: bool = False
    relays: bool = True
    is_uplink_half: bool = False  # the mobile termination of an IAB node
    access_capacity_bps: int | None = None
    aliases: tuple[str, ...] = ()


@dataclass(slots=True)
class Link:
    """`flaw` says why its standing is not sound."""

    a: str
    b: str
    capacity_bps: int | None = None
    cost: float | None = None
    loss_db: float | None = None
    distance: float | None = None
    is_wired: bool = False
    standing: Standing = Standing.SOUND
    flaw: str = ""

    def __str__(self) -> str:
        return f"{self.a} - {self.b}"


@dataclass(frozen=True)
class Note:
    """Something left out or assumed, and the nodes or links that it concerns."""

    text: str
    items: tuple[str, ...] = ()


@dataclass
class Notes:
    _items: dict[str, list[str]] = field(default_factory=dict)

    def add(self, text: str, *items: object) -> None:
        self._items.setdefault(text, []).extend(map(str, items))

    def all(self) -> tuple[Note, ...]:
        return tuple(Note(text, tuple(items)) for text, items in self._items.items())


@dataclass
class Mesh:
    source: Source
    format: str
    radios: dict[str, Radio] = field(default_factory=dict)
    links: list[Link] = field(default_factory=list)
    duplex: Duplex | None = None
    cost_is_etx: bool = False
    names_by_site: bool = False
    # Any text of two words a line passes for a list without a header, so it gets no guessed root.
    needs_root: bool = False
    left_out: Notes = field(default_factory=Notes)
    assumed: Notes = field(default_factory=Notes)
    # Capacities without a unit. They are an error unless the operator supplies one instead.
    unitless: list[tuple[Record, str, str]] = field(default_factory=list)

    def add_radio(self, radio: Radio) -> None:
        if self.radios.setdefault(radio.id, radio) is not radio:
            self.radios[radio.id].is_gateway |= radio.is_gateway
            self.left_out.add("repeated entries for a node", radio.id)
        if len(self.radios) > NODES.most:
            self.source.fail(NODES.refusal)

    def check_counts(self, nodes: int, links: int) -> None:
        for count, limit in ((nodes, NODES), (links, LINKS)):
            if count > limit.most:
                self.source.fail(limit.refusal)

    def resolve_ends(self) -> None:
        """Make each link name its radios by id, adding those that only links mention."""
        had_list = bool(self.radios)
        ids = {alias: radio.id for radio in self.radios.values() for alias in radio.aliases}

        def resolve(end: str) -> str:
            if end not in self.radios and end not in ids:
                self.add_radio(Radio(end))
                if had_list:
                    self.assumed.add("nodes that links name exist, though not listed", end)
            return end if end in self.radios else ids[end]

        for link in self.links:
            link.a, link.b = resolve(link.a), resolve(link.b)
