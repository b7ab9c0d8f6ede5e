"""What is live + what is asked -> safe switches. Everything here is pure and can be pickled.

A controller takes these steps for each change, one change at a time:

1. `admit`, `retire` or `refit` plans a `Change`. A dry run stops here.
2. `prove` checks it, with none of the code that made it.
3. For each of its steps, name a slot and put each `Switch.entries(slot)` on the air. The next
   step or change may begin in the first slot of the latest entry, and no sooner.
4. `outcome` gives the next `Live`, however many of the switches happened.
5. Each admitted SLA that has a promise in it may start in that same slot. If its terms change,
   end the old ones in some slot T from then on and start the new in T + `Change.pauses`. A
   renewal, which changes only duration or utility, goes on with the same token bucket.
6. Once an SLA, or its replaced terms, ended a whole deadline ago, `retire` frees its share.
"""

from slotwheel.model.live import Change, Live, Promise, Switch
from slotwheel.switching.admission import admit
from slotwheel.switching.outcome import outcome
from slotwheel.switching.refit import refit
from slotwheel.switching.rehearsal import Rehearsal, Release, Submit, rehearse
from slotwheel.switching.retirement import retire
from slotwheel.verify.change import prove

__all__ = [
    "Change",
    "Live",
    "Promise",
    "Rehearsal",
    "Release",
    "Submit",
    "Switch",
    "admit",
    "outcome",
    "prove",
    "refit",
    "rehearse",
    "retire",
]
