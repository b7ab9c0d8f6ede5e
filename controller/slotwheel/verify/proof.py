"""The verdict on a plan or a timeline."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from slotwheel.model import Flow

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

    @property
    def ok(self) -> bool:
        return not self.violations


def lateness(flow: Flow, delay: Delay) -> Violation | None:
    if delay.slots is not None and delay.slots <= flow.deadline_slots:
        return None
    deadline = f"its deadline of {flow.deadline_slots} slots"
    if delay.slots is None:
        message = f"some data of SLA {flow.id!r} is not shown to arrive anywhere near {deadline}"
    elif delay.exact:
        message = f"SLA {flow.id!r} can take {delay.slots} slots, past {deadline}"
    else:
        message = (
            f"SLA {flow.id!r} is not proven: the safe bound of {delay.slots} slots is past "
            f"{deadline}, and its tables repeat too seldom to replay or alignment is off"
        )
    return Violation("late", message, flow.id)
