"""What was on the air, and when."""

from dataclasses import dataclass

from slotwheel.model.network import Network
from slotwheel.model.plan import Cell
from slotwheel.model.sla import Sla


@dataclass(frozen=True, slots=True)
class CellEntry:
    """`cell` holds from `from_slot` until its next entry. Its table is indexed by global slot."""

    from_slot: int
    cell: Cell


@dataclass(frozen=True, slots=True)
class FlowSpan:
    """The SLA may bring data in slots `from_slot` to `until_slot - 1`, all owed its deadline."""

    # The SLA's.
    id: str
    from_slot: int
    # None while it has no end.
    until_slot: int | None = None
    # Its terms in these slots. A span from release 0.1.0 may lack them.
    sla: Sla | None = None
    # Whether a link failed it in `until_slot`. Data that was still on its way is then owed nothing.
    is_cut_off: bool = False
    # In a handover or a timed move: its data waits at its source until this slot, and then takes
    # the new route. That of the span before must have been delivered by then.
    held_until_slot: int = 0


@dataclass(frozen=True, slots=True)
class NetworkEntry:
    """The network from `from_slot` until the next entry, with parents and links as they were."""

    from_slot: int
    network: Network
    # The nodes whose link to their parent carried nothing.
    down: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Timeline:
    """What was on the air, and when: a controller's history, or a run of the emulator."""

    # The network's, to turn slots into time.
    slot_ns: int
    # Every table of every cell, each with its first slot.
    cells: tuple[CellEntry, ...]
    # A span for each stretch in which an SLA ran on one set of terms.
    flows: tuple[FlowSpan, ...]
    # With these and the spans' terms, it can be judged alone.
    networks: tuple[NetworkEntry, ...] = ()
