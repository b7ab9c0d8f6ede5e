"""What happened to the data of each SLA, and to best effort, in each direction."""

from collections import defaultdict
from dataclasses import dataclass, field


@dataclass(slots=True)
class Tally:
    entered_bits: int = 0
    # Sent over the SLA's terms, and turned away where it would have entered.
    refused_bits: int = 0
    # Let in, and then dropped on the way. No proven plan loses any while its nodes are up.
    lost_bits: int = 0
    delivered_bits: int = 0
    delivered_packets: int = 0
    late_bits: int = 0
    worst_delay_slots: int = 0
    # On its way when a link failed the SLA, and so owed nothing. A live node cannot tell.
    cut_off_bits: int = 0

    def __add__(self, other: "Tally") -> "Tally":
        total = Tally(*(getattr(self, name) + getattr(other, name) for name in self.__slots__))
        total.worst_delay_slots = max(self.worst_delay_slots, other.worst_delay_slots)
        return total

    @property
    def kept_promise(self) -> bool:
        return not self.late_bits and not self.lost_bits


Tallies = defaultdict[str, Tally]


@dataclass
class Counters:
    """SLAs are counted by their id, and best effort by its device's node."""

    up: Tallies = field(default_factory=lambda: defaultdict(Tally))
    down: Tallies = field(default_factory=lambda: defaultdict(Tally))
    best_effort_up: Tallies = field(default_factory=lambda: defaultdict(Tally))
    best_effort_down: Tallies = field(default_factory=lambda: defaultdict(Tally))

    def slas(self, *, down: bool) -> Tallies:
        return self.down if down else self.up

    def best_effort(self, *, down: bool) -> Tallies:
        return self.best_effort_down if down else self.best_effort_up
