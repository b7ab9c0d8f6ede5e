"""What the controller keeps: its state, and the history of what was on the air.

`store`, `history` and `networks` have the statements, `formats` the records that go into them, and
`migrations` the way from each earlier format. `sqlite` and `postgres` are the two databases, and
`places` tells which one a user means.
"""

from slotwheel.service.store.errors import StoreError, UnfitStore
from slotwheel.service.store.sqlite import FILE_NAME
from slotwheel.service.store.store import Store

__all__ = ["FILE_NAME", "Store", "StoreError", "UnfitStore"]
