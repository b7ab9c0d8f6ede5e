"""What happened to one SLA's data."""

from collections import defaultdict
from dataclasses import dataclass


@dataclass(slots=True)
class Tally:
    entered_bits: int = 0
    # Sent over the SLA's terms, and turned away at its device.
    refused_bits: int = 0
    # Let in, and then dropped on the way. No proven plan loses any while its nodes are up.
    lost_bits: int = 0
    delivered_bits: int = 0
    delivered_packets: int = 0
    late_bits: int = 0
    worst_delay_slots: int = 0

    @property
    def kept_promise(self) -> bool:
        return not self.late_bits and not self.lost_bits


Tallies = defaultdict[str, Tally]
