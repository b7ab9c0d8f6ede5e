"""Admit SLAs with hard deadlines on a wireless backhaul tree, and schedule its slots."""

from slotwheel.model import (
    Admission,
    Backup,
    Cell,
    InputError,
    LinkState,
    Management,
    Network,
    Node,
    Plan,
    ProofError,
    Rejection,
    Sla,
    SlotwheelError,
    Timeline,
)

# This loads the subpackage `verify` first, so that the name then stays with the function.
from slotwheel.planning import plan, verify
from slotwheel.verify import Proof

__all__ = [
    "Admission",
    "Backup",
    "Cell",
    "InputError",
    "LinkState",
    "Management",
    "Network",
    "Node",
    "Plan",
    "Proof",
    "ProofError",
    "Rejection",
    "Sla",
    "SlotwheelError",
    "Timeline",
    "plan",
    "verify",
]
