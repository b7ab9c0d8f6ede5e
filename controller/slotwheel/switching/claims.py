"""A promise while a change is being planned, and the links that carry it."""

from dataclasses import dataclass, field, replace

from slotwheel.model import Flow
from slotwheel.model.live import Pin, Promise
from slotwheel.switching.backlog import UNIT, widest_stride


def burst_slots(flow: Flow, reserved_bits: int) -> int:
    return -(-flow.burst_bits // reserved_bits) - 1


@dataclass(eq=False, slots=True)
class Link:
    """One sender of a cell. Claims with an allowance are `elastic`; the others are `pinned`."""

    parent: str
    sender: str
    capacity_bits: int
    elastic: list["Claim"] = field(default_factory=list)
    pinned: list[tuple["Claim", Pin]] = field(default_factory=list)
    # By SLA. Old and new terms never send together, so the larger of the two is enough.
    reserved: dict[str, int] = field(default_factory=dict)
    pin_bits: dict[str, int] = field(default_factory=dict)
    load_bits: int = 0
    free_bits: int = 0
    # How many running claims share a slice with their own new terms.
    handovers: int = 0
    # The longest wait under the drafted table, and across its seam. Zero until they are changed.
    wait: int = 0
    seam_wait: int = 0

    def __post_init__(self) -> None:
        self.free_bits = self.capacity_bits

    @property
    def stride(self) -> int:
        return widest_stride(max(0, self.free_bits), self.load_bits, len(self.reserved))

    @property
    def is_used(self) -> bool:
        return bool(self.elastic or self.pinned)

    def add(self, claim: "Claim", hop: int) -> None:
        name = claim.flow.id
        self.handovers += not claim.running and name in self.reserved
        if hop == 0:  # the newest terms say what a device's link can carry
            self.free_bits += claim.flow.link_bits - self.capacity_bits
            self.capacity_bits = claim.flow.link_bits
        if claim.pins:
            self.pinned.append((claim, claim.pins[hop]))
            more = max(0, claim.pins[hop].slice_bits - self.pin_bits.get(name, 0))
            self.pin_bits[name] = self.pin_bits.get(name, 0) + more
            self.free_bits -= more
        else:
            self.elastic.append(claim)
            more = max(0, claim.reserved_bits - self.reserved.get(name, 0))
            self.reserved[name] = self.reserved.get(name, 0) + more
            self.load_bits += more

    def running_ids(self) -> set[str]:
        claims = (*self.elastic, *(claim for claim, _ in self.pinned))
        return {claim.flow.id for claim in claims if claim.running}

    def limit(self, *, running_only: bool = False) -> int:
        """The longest wait that every elastic claim here can afford."""
        return min(
            claim.limit_on(self) for claim in self.elastic if claim.running or not running_only
        )


@dataclass(eq=False, slots=True)
class Claim:
    flow: Flow
    reserved_bits: int
    links: tuple[Link, ...]
    # What the allowances may add up to.
    budget_slots: int
    pins: tuple[Pin, ...] = ()
    pinned_delay_slots: int = 0
    # The promise that it had before the change, if its data is already on its way.
    running: Promise | None = None
    # While it is being tried: the wait that it has, or hopes for, on each link.
    hopes: list[int] | None = None

    def allowances(self) -> list[int]:
        if self.running is None:
            return self.hopes or [link.wait for link in self.links]
        marks = zip(self.running.allowances, self.links, strict=True)
        return [max(mark, link.wait, link.seam_wait) for mark, link in marks]

    def limit_on(self, link: Link) -> int:
        spent = self.allowances()
        return self.budget_slots - sum(spent) + spent[self.links.index(link)]

    def promise(self) -> Promise:
        allowances = () if self.pins else tuple(self.allowances())
        if self.running is None:
            route = tuple(link.parent for link in self.links)
            return Promise(
                self.flow, route, self.reserved_bits, allowances, self.pins, self.pinned_delay_slots
            )
        if allowances == self.running.allowances:
            return self.running
        return replace(self.running, allowances=allowances)


@dataclass(frozen=True, slots=True)
class Need:
    """A link's virtual queue may wait `limit` slots, and a grant clears at most `stride` of it."""

    sender: str
    stride: int
    limit: int

    @property
    def least_share(self) -> float:
        return max(UNIT / max(1, self.stride), 1 / max(1, self.limit))

    def least_grants(self, length: int) -> int:
        return max(-(-length * UNIT // self.stride), -(-length // self.limit))
