"""Frozen data: networks, SLAs, plans and timelines."""

from slotwheel.model.errors import InputError, Problem, ProofError, SlotwheelError
from slotwheel.model.links import LinkState
from slotwheel.model.network import Backup, Management, Network, Node
from slotwheel.model.plan import Admission, Cell, Plan, Rejection, Slices, Table
from slotwheel.model.sla import Flow, Sla, total_utility
from slotwheel.model.timeline import CellEntry, FlowSpan, NetworkEntry, Timeline
from slotwheel.model.timer import UNLIMITED, Timer

__all__ = [
    "UNLIMITED",
    "Admission",
    "Backup",
    "Cell",
    "CellEntry",
    "Flow",
    "FlowSpan",
    "InputError",
    "LinkState",
    "Management",
    "Network",
    "NetworkEntry",
    "Node",
    "Plan",
    "Problem",
    "ProofError",
    "Rejection",
    "Sla",
    "Slices",
    "SlotwheelError",
    "Table",
    "Timeline",
    "Timer",
    "total_utility",
]
