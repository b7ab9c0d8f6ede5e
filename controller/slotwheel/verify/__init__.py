"""Worst-case delays from tables and slices alone. It shares no code with the planner."""

from slotwheel.verify.plan import verify_cells, verify_plan
from slotwheel.verify.proof import Delay, Proof, Violation
from slotwheel.verify.timeline import verify_timeline

__all__ = ["Delay", "Proof", "Violation", "verify_cells", "verify_plan", "verify_timeline"]
