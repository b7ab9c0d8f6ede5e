"""What was on the air, and when."""

from dataclasses import dataclass

from slotwheel.model.plan import Cell


@dataclass(frozen=True, slots=True)
class CellEntry:
    """`cell` holds from `from_slot` until its next entry. Its table is indexed by global slot."""

    from_slot: int
    cell: Cell


@dataclass(frozen=True, slots=True)
class FlowSpan:
    """The SLA may bring data in slots `from_slot` to `until_slot - 1`, all owed its deadline."""

    id: str
    from_slot: int
    until_slot: int | None = None


@dataclass(frozen=True, kw_only=True)
class Timeline:
    slot_ns: int
    cells: tuple[CellEntry, ...]
    flows: tuple[FlowSpan, ...]
