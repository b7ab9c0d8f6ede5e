"""A plan: the admitted SLAs, with every cell's table and slices."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

Table = tuple[str | None, ...]
Slices = Mapping[str, Mapping[str, int]]
RejectionKind = Literal["never_fits", "lost_to_others", "unavailable", "refused_by_policy"]


@dataclass(frozen=True, slots=True)
class Cell:
    """A parent and the senders that share its slots."""

    parent: str
    # Slot t belongs to the sender `table[t % len(table)]`. None is idle.
    table: Table = (None,)
    # `slices[sender][sla]` is the most bits of that SLA that the sender moves in each of its slots
    # (the paper's w).
    slices: Slices = field(default_factory=dict)
    # The same, of what the parent sends to it in those slots.
    downlink_slices: Slices = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Admission:
    """An SLA that was admitted."""

    id: str
    # The longest that its data takes, in the slower direction. Later batches may raise it, but
    # never past the deadline.
    delay_bound_slots: int


@dataclass(frozen=True, slots=True)
class Rejection:
    """Why an SLA was left out.

    `never_fits`: not even alone on the network. It then has offers, each of which would fit alone
    with the other terms unchanged.

    `lost_to_others`: the cell or uplink of the node `at` is full.

    `unavailable`: the agent of the node `at` is unreachable, or refused its part.

    `refused_by_policy`: the admission policy of the application that hosts the controller said no.
    """

    id: str
    # A sentence for the operator.
    reason: str
    # One of the four above, for programs.
    kind: RejectionKind = "lost_to_others"
    # The node concerned.
    at: str | None = None
    # An offer: the shortest deadline that would fit.
    least_deadline_ns: int | None = None
    # An offer: the highest rate toward the root.
    largest_rate_bps: int | None = None
    # An offer: the highest rate from the root.
    largest_downlink_rate_bps: int | None = None
    # An offer: the lowest error rate.
    least_error_rate: float | None = None
    # Live SLAs of little utility whose release would make room for it.
    release_to_fit: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What one batch gets on an empty network."""

    # The network's, to turn slots into time.
    slot_ns: int
    # The sum over the admitted SLAs.
    utility: int | float
    # No plan of any method has more utility.
    upper_bound: int | float
    # Each with its delay.
    admitted: tuple[Admission, ...]
    # Each with its reason.
    rejected: tuple[Rejection, ...]
    # The tables and slices that keep those delays.
    cells: tuple[Cell, ...]
    # About the search, such as `solve_seconds` and `cut_short`. Equal plans may differ in these.
    stats: Mapping[str, object] = field(default_factory=dict, compare=False)
