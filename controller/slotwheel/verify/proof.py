"""The verdict on a plan or a timeline."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from slotwheel.verify.demand import OneWayDemand

ViolationKind = Literal["late", "unstable", "capacity", "duplex", "table", "claim", "loss"]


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

    Where the route loses grants, `late_share` bounds the share of its data that misses the
    deadline. If that is within the error rate, `slots` holds for all but the error rate.
    """

    slots: int | None
    exact: bool
    hops: tuple[int, ...] = ()
    late_share: float = 0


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
    slower = max(one, other, key=lambda delay: (delay.slots is None, delay.slots or 0))
    share = max(one.late_share, other.late_share)
    return slower if share == slower.late_share else replace(slower, late_share=share)


def with_loss(delay: Delay, share: float, slots: int) -> Delay:
    """`delay` is the one with no loss."""
    assert delay.slots is not None
    return Delay(max(delay.slots, slots), False, delay.hops, share)


def too_often(name: str, share: float, error_rate: float) -> str:
    amount = "any share" if share >= 1 else f"up to {share:.2g}"
    return (
        f"lost grants may make {amount} of the data of {name} late, "
        f"and its error rate is {error_rate:g}"
    )


def lateness(demand: OneWayDemand, delay: Delay) -> Violation | None:
    if delay.slots is not None and delay.slots <= demand.deadline_slots:
        if delay.late_share <= demand.error_rate:
            return None
        message = too_often(demand.name, delay.late_share, demand.error_rate)
        return Violation("loss", message, demand.id)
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
