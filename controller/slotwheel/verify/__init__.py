"""Worst-case delays from tables and slices alone.

Nothing here is shared with the code that it judges. It reads the fields of networks, SLAs and
cells, and works out every figure again: start with `tree` and `demand`. `plan` judges tables that
hold for ever, `timeline` a recorded history, and `change` a switch before it is sent.
"""

from slotwheel.verify.change import prove
from slotwheel.verify.change.move import prove_move
from slotwheel.verify.plan import verify_cells, verify_plan
from slotwheel.verify.proof import Delay, Proof, Violation
from slotwheel.verify.timeline import verify_timeline

__all__ = [
    "Delay",
    "Proof",
    "Violation",
    "prove",
    "prove_move",
    "verify_cells",
    "verify_plan",
    "verify_timeline",
]
