"""The work that is sent to the solver. Every change is proven before it is returned."""

from collections.abc import Sequence
from dataclasses import dataclass

from slotwheel.admission import Request, admit, plan_move
from slotwheel.model import Flow, Network, Sla, Timer
from slotwheel.model.live import Change, Live
from slotwheel.verify import prove, prove_move


@dataclass(frozen=True)
class Question:
    network: Network
    live: Live
    request: Request
    # The terms of the request's flows, for the proof to convert by itself.
    slas: Sequence[Sla]

    def __call__(self, timer: Timer) -> Change:
        change = admit(self.network, self.live, self.request, timer)
        is_reloaded = self.request.converted is not None
        prove(self.network, self.live, change, self.slas, reloaded=is_reloaded)
        return change


@dataclass(frozen=True)
class MoveQuestion:
    old: Network
    new: Network
    live: Live
    node: str
    flows: Sequence[Flow]
    # The terms of every live SLA on the new network.
    slas: Sequence[Sla]

    def __call__(self, timer: Timer) -> Change:
        change = plan_move(self.old, self.new, self.live, self.node, self.flows, timer)
        if change.admitted:
            prove_move(self.old, self.new, self.live, change, self.slas)
        return change
