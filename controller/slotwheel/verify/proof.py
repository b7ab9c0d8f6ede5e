"""The verdict on a plan or a timeline."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from slotwheel.verify.demand import Demand

ViolationKind = Literal["late", "unstable", "capacity", "duplex", "table", "claim"]


@dataclass(frozen=True, slots=True)
class Violation:
    kind: ViolationKind
    message: str
    sla: str | None = None
    cell: str | None = None


@dataclass(frozen=True, slots=True)
class Delay:
    """An SLA's worst delay, or None if there is no bound on it.

    Unless `exact`, `slots` is a safe bound. In a plan, `hops` is the longest wait on each link,
    the device's first; the waits need not all befall the same bit, and leave out the burst.
    """

    slots: int | None
    exact: bool
    hops: tuple[int, ...] = ()


@dataclass(frozen=True)
class Proof:
    violations: tuple[Violation, ...]
    delays: Mapping[str, Delay]
    # Each SLA's deadline in slots, or the shortest that it had.
    deadlines: Mapping[str, int] = field(default_factory=dict)

    @property
    def ok(self) -> bool:
        return not self.violations


def worse(one: Delay | None, other: Delay) -> Delay:
    if one is None:
        return other
    return max(one, other, key=lambda delay: (delay.slots is None, delay.slots or 0))


def lateness(demand: Demand, delay: Delay) -> Violation | None:
    if delay.slots is not None and delay.slots <= demand.deadline_slots:
        return None
    deadline = f"its deadline of {demand.deadline_slots} slots"
    if delay.slots is None:
        message = f"some data of {demand.name} is not shown to arrive anywhere near {deadline}"
    elif delay.exact:
        message = f"{demand.name} can take {delay.slots} slots, past {deadline}"
    else:
        message = (
            f"{demand.name} is not proven: the safe bound of {delay.slots} slots is past "
            f"{deadline}, and a replay is ruled out by long cycles, "
            "whole packets or alignment: false"
        )
    return Violation("late", message, demand.id)
