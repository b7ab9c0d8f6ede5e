"""The arithmetic of admission. Each formula stands here once; only `verify` has its own.

Start with `waits`, which says how long one link keeps data waiting, and `delay`, which adds those
waits up along a route. `flows` turns an SLA into whole slots and bits, and `capacity` sizes slices.
"""

from slotwheel.calculus.flows import to_flows

__all__ = ["to_flows"]
