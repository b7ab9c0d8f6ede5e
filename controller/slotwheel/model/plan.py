"""A plan: the admitted SLAs, with every cell's table and slices."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

Table = tuple[str | None, ...]
Slices = Mapping[str, Mapping[str, int]]
RejectionKind = Literal["never_fits", "lost_to_others", "unavailable", "refused_by_policy"]


@dataclass(frozen=True, slots=True)
class Cell:
    """A parent and the senders that share its slots.

    In slot t, `table[t % len(table)]` sends; None is idle. `slices[sender][sla]` is the most bits
    of that SLA that the sender moves in each of its slots (the paper's w). `downlink_slices` says
    the same of what the parent sends to it in those slots.
    """

    parent: str
    table: Table = (None,)
    slices: Slices = field(default_factory=dict)
    downlink_slices: Slices = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Admission:
    id: str
    delay_bound_slots: int


@dataclass(frozen=True, slots=True)
class Rejection:
    """Why an SLA was left out.

    `never_fits`: not even alone on the network. `least_deadline_ns` and `largest_rate_bps` are
    then offers, each of which would fit alone with the other terms unchanged.
    `lost_to_others`: the cell or uplink of the node `at` is full.
    `unavailable`: the agent of the node `at` is unreachable, or refused its part.
    `refused_by_policy`: the admission policy of the application that hosts the controller said no.
    """

    id: str
    reason: str
    kind: RejectionKind = "lost_to_others"
    at: str | None = None
    least_deadline_ns: int | None = None
    largest_rate_bps: int | None = None
    # More offers of the same kind.
    largest_downlink_rate_bps: int | None = None
    least_error_rate: float | None = None
    # Live SLAs of little utility whose release would make room for it.
    release_to_fit: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Plan:
    """No plan of any method has more utility than `upper_bound`."""

    slot_ns: int
    utility: int | float
    upper_bound: int | float
    admitted: tuple[Admission, ...]
    rejected: tuple[Rejection, ...]
    cells: tuple[Cell, ...]
    stats: Mapping[str, object] = field(default_factory=dict, compare=False)
