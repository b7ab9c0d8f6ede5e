"""What the controller keeps: its state, and the history of what was on the air.

`store` has the statements, `formats` the records that go into them, `migrations` the way from each
earlier format, and `sqlite` the file.
"""

from slotwheel.service.store.errors import StoreError, UnfitStore
from slotwheel.service.store.sqlite import FILE_NAME
from slotwheel.service.store.store import Store

__all__ = ["FILE_NAME", "Store", "StoreError", "UnfitStore"]
