"""Planning as a caller sees it: on the real clock, on as many cores as pay, and proven."""

from slotwheel.planning.api import plan, verify
from slotwheel.planning.stopwatch import Stopwatch

__all__ = ["Stopwatch", "plan", "verify"]
