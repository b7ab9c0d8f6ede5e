"""A node's management flow, which needs room on the node's uplink but no slot of its cell."""

from slotwheel.admission.search.allocations import Allocation
from slotwheel.admission.search.offers import Offer
from slotwheel.admission.search.state import State


def managed(state: State) -> None:
    """The senders are that flow and the node's cell. Both are served at once, and at no cost."""
    at_once = Allocation(0, 1, state.stride)
    picks = [pick for sender in state.senders if (pick := state.carry(sender, at_once))]
    state.propose(Offer(picks, "managed"))
