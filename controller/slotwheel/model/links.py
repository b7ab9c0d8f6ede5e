"""What links can carry now, which may be less than the network file says."""

from collections.abc import Iterator
from dataclasses import dataclass

from slotwheel.model.checks import check_share
from slotwheel.model.errors import Problem
from slotwheel.model.network import link_problems


@dataclass(frozen=True, slots=True, kw_only=True)
class LinkState:
    """One link's present state. What is None is as the file says.

    With `capacity_bps` alone, the downlink is taken to have fallen in the same proportion.
    """

    # Whether it carries nothing.
    is_down: bool = False
    # Toward the parent. It never counts as more than the file says.
    capacity_bps: int | None = None
    # From the parent.
    downlink_capacity_bps: int | None = None
    # The share of grants that fail. More than half counts as down.
    loss: float | None = None


def state_problems(node: str, state: LinkState) -> Iterator[Problem]:
    capacities = {"capacity": state.capacity_bps, "downlink_capacity": state.downlink_capacity_bps}
    yield from link_problems(node, capacities, {})
    if state.loss is not None:
        yield from check_share(state.loss, "loss", node, least=0, most=1)
