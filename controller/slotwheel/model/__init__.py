"""Frozen data: networks, SLAs, plans and timelines."""

from slotwheel.model.budget import UNLIMITED, Budget
from slotwheel.model.errors import InputError, Problem, ProofError, SlotwheelError
from slotwheel.model.network import Network, Node
from slotwheel.model.plan import Admission, Cell, Plan, Rejection, Slices, Table
from slotwheel.model.sla import Flow, Sla, to_flows, total_utility
from slotwheel.model.timeline import CellEntry, FlowSpan, Timeline

__all__ = [
    "UNLIMITED",
    "Admission",
    "Budget",
    "Cell",
    "CellEntry",
    "Flow",
    "FlowSpan",
    "InputError",
    "Network",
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
    "to_flows",
    "total_utility",
]
