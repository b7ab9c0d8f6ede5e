"""A network, what is live on it, and a request, to proven-safe steps. Nothing here does I/O.

`admit` is the way in. Read `engine` for how a batch is decided, and docs/admission.md for a worked
example. `plan` is the same decision on an empty network, given as a plan instead of as steps.

A controller then takes each change through these stages, one change at a time:

1. `verify.prove` checks it, with none of the code that made it.
2. For each step, it stores the step's promises, names a slot, and puts each switch on the air. The
   next step may begin once they are all over and its own wait has passed.
3. The admitted SLAs start. New terms start `Change.pauses` slots after the old ones end.
4. Once an SLA, or its earlier terms, ended a whole deadline ago, a later request frees its share.
"""

from slotwheel.admission.move import plan_move
from slotwheel.admission.plans import check_management, lay_out, plan_of
from slotwheel.admission.requests import Request, admit

__all__ = ["Request", "admit", "check_management", "lay_out", "plan_move", "plan_of"]
