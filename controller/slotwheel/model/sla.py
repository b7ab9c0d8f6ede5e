"""What a customer asks for, and the same in whole slots and bits."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import KW_ONLY, dataclass, replace
from fractions import Fraction
from operator import attrgetter

from slotwheel.model import limits
from slotwheel.model.addresses import address_problems
from slotwheel.model.checks import check_amount, check_id, check_share
from slotwheel.model.errors import InputError, Problem
from slotwheel.model.network import Network
from slotwheel.model.wording import Hints

# Each amount's attribute, its name in files, its least and largest value, and its unit.
_AMOUNTS = (
    ("rate_bps", "rate", 0, limits.MAX_RATE_BPS, "bit/s"),
    ("deadline_ns", "deadline", 1, limits.MAX_DEADLINE_NS, "ns"),
    ("burst_bits", "burst", 0, limits.MAX_SIZE_BITS, "bits"),
    ("duration_ns", "duration", 1, limits.MAX_DURATION_NS, "ns"),
    ("capacity_bps", "capacity", 1, limits.MAX_RATE_BPS, "bit/s"),
    ("downlink_rate_bps", "downlink_rate", 1, limits.MAX_RATE_BPS, "bit/s"),
    ("downlink_burst_bits", "downlink_burst", 0, limits.MAX_SIZE_BITS, "bits"),
)
_REQUIRED = ("rate", "deadline")
DEFAULT_ERROR_RATE = 1e-4
# The SLA that carries a node's management traffic has this before the node's id.
MANAGEMENT_PREFIX = "management:"


@dataclass(frozen=True, slots=True)
class Sla:
    """A rate and a hard deadline between a device at `node` and the root.

    It needs a rate in one direction or in both, and is admitted whole or not at all.
    """

    id: str
    # Where its device attaches. That node needs an access capacity.
    node: str
    _: KW_ONLY
    # From the device to the root.
    rate_bps: int = 0
    # The longest that a bit may take, each way.
    deadline_ns: int
    # The most that it may send up at once. By default, one slot's worth of the rate.
    burst_bits: int | None = None
    # What the operator earns by admitting it.
    utility: int | float = 1
    # Counted from when it becomes active. By default it runs until it is released.
    duration_ns: int | None = None
    # SLAs of one device share its link. By default it is the SLA's id.
    device: str | None = None
    # Of the device's link in both directions, if that is not the node's access capacity.
    capacity_bps: int | None = None
    # From the root to the device.
    downlink_rate_bps: int | None = None
    # As `burst_bits`, from the root.
    downlink_burst_bits: int | None = None
    # The share of its data that may be late, where links lose grants.
    error_rate: float = DEFAULT_ERROR_RATE
    # Whether an SLA of higher utility may take its place.
    preemptible: bool = False
    # The device's IP prefixes. Packets from or to them belong to this SLA.
    addresses: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Flow:
    """An SLA on one network, rounded toward safety.

    In any n consecutive slots it brings at most `burst_bits + rate_bits * (n - 1)` bits.
    `rate_bits` is the paper's lambda and `deadline_slots` its tau.
    """

    id: str
    node: str
    device: str
    rate_bits: int
    burst_bits: int
    deadline_slots: int
    link_bits: int  # what the device's link moves in one grant
    utility: int | float = 1
    duration_slots: int | None = None
    stated_burst_bits: int = 0  # before `packet_size` and the rate raised it
    downlink_rate_bits: int = 0
    downlink_burst_bits: int = 0
    downlink_bits: int = 0  # the same as `link_bits`, toward the device
    stated_downlink_burst_bits: int = 0
    error_rate: float = DEFAULT_ERROR_RATE
    preemptible: bool = False
    # The share of grants that each link of its route loses, its own first. Empty if none does.
    losses: tuple[float, ...] = ()

    @property
    def terms(self) -> tuple[str | float, ...]:
        """All that decides whether it fits, beside its device."""
        up = self.rate_bits, self.burst_bits, self.stated_burst_bits, self.link_bits
        down = self.downlink_rate_bits, self.downlink_burst_bits, self.downlink_bits
        return (
            self.node,
            *up,
            -self.deadline_slots,
            *down,
            self.stated_downlink_burst_bits,
            -self.error_rate,
        )


def total_utility(items: Iterable[Sla | Flow]) -> int | float:
    """The sum as a person would add the decimals: three times 0.1 is 0.3."""
    counts = Counter(item.utility for item in items)
    total = sum((Fraction(str(utility)) * count for utility, count in counts.items()), Fraction())
    return int(total) if total.denominator == 1 else float(total)


def check_batch(network: Network, slas: tuple[Sla, ...]) -> None:
    """Raise `InputError` with every problem that the batch has on this network."""
    if problems := list(sla_problems(slas)) or list(placement_problems(network, slas)):
        raise InputError(problems)


def sla_problems(slas: tuple[Sla, ...]) -> Iterator[Problem]:
    """What is wrong with a batch, whatever the network."""
    if len(slas) > limits.MAX_SLAS:
        yield Problem(f"the batch has more than the limit of {limits.MAX_SLAS:,} SLAs", "slas")
        return
    for name, count in Counter(sla.id for sla in slas).items():
        yield from check_id(name, "id", name)
        if count > 1:
            yield Problem(f"SLA id {name!r} is repeated: {count} SLAs have it", "id", name)
    terms_are_sound = _terms_are_sound(slas)
    for sla in slas:
        if sla.device is not None:
            yield from check_id(sla.device, "device", sla.id)
        if not terms_are_sound:
            yield from _term_problems(sla)
    yield from address_problems([(sla.id, sla.addresses) for sla in slas if sla.addresses != ()])


def _terms_are_sound(slas: tuple[Sla, ...]) -> bool:
    """Whether `_term_problems` is sure to find nothing. A column at a time is much quicker."""
    for attribute, field, least, most, _ in _AMOUNTS:
        column = list(map(attrgetter(attribute), slas))
        if field not in _REQUIRED:
            column = [value for value in column if value is not None]
        if column and (
            set(map(type, column)) != {int} or min(column) < least or max(column) > most
        ):
            return False
    if any(list(check_id(node, "node", None)) for node in {sla.node for sla in slas}):
        return False
    options = set(map(attrgetter("error_rate", "preemptible"), slas))
    if any(list(_option_problems(*each, None)) for each in options):
        return False
    return all(_is_utility(sla.utility) and not _direction_fault(sla) for sla in slas)


def _option_problems(
    error_rate: object, preemptible: object, name: str | None
) -> Iterator[Problem]:
    least, most = limits.LEAST_ERROR_RATE, limits.MAX_ERROR_RATE
    yield from check_share(error_rate, "error_rate", name, least=least, most=most)
    if not isinstance(preemptible, bool):
        yield Problem(
            f"must be true or false, not {preemptible!r} (in {name!r})", "preemptible", name
        )


def _direction_fault(sla: Sla) -> tuple[str, str] | None:
    """The message and the field."""
    if sla.downlink_rate_bps is None:
        if sla.rate_bps == 0:
            return "must be more than zero, unless there is a downlink_rate", "rate"
        if sla.downlink_burst_bits is not None:
            return "needs a downlink_rate", "downlink_burst"
    elif sla.rate_bps == 0 and sla.burst_bits is not None:
        return "is for the uplink, which has no rate; use downlink_burst", "burst"
    return None


def _term_problems(sla: Sla) -> Iterator[Problem]:
    yield from check_id(sla.node, "node", sla.id)
    for attribute, field, least, most, unit in _AMOUNTS:
        if (value := getattr(sla, attribute)) is not None or field in _REQUIRED:
            yield from check_amount(value, field, sla.id, least=least, most=most, unit=unit)
    yield from _option_problems(sla.error_rate, sla.preemptible, sla.id)
    if fault := _direction_fault(sla):
        yield Problem(f"{fault[0]} (in {sla.id!r})", fault[1], sla.id)
    if not _is_utility(sla.utility):
        message = f"must be a number from 0 to {limits.MAX_UTILITY:,}, but is {sla.utility!r}"
        yield Problem(f"{message} (in {sla.id!r})", "utility", sla.id)


def _is_utility(value: object) -> bool:
    if isinstance(value, bool):
        return False
    return isinstance(value, (int, float)) and 0 <= value <= limits.MAX_UTILITY


def placement_problems(network: Network, slas: tuple[Sla, ...]) -> Iterator[Problem]:
    """What is wrong with where a batch's devices attach."""
    hints = Hints(network.by_id)
    first_on_device: dict[str, Sla] = {}
    for sla in slas:
        node = network.by_id.get(sla.node)
        if node is None:
            message = f"SLA {sla.id!r} names the unknown node {sla.node!r}"
            yield Problem(message + hints.for_name(sla.node), "node", sla.id)
            continue
        if node.access_capacity_bps is None:
            message = f"node {sla.node!r} has no access_capacity, so SLA {sla.id!r} cannot attach"
            yield Problem(message, "node", sla.id)
            continue
        if network.management and sla.id.startswith(MANAGEMENT_PREFIX):
            message = f"ids that begin with {MANAGEMENT_PREFIX!r} are the management channel's"
            yield Problem(f"{message}, so {sla.id!r} needs another", "id", sla.id)
        device = sla.device or sla.id
        if device in network.by_id:
            message = f"the device of SLA {sla.id!r} and a node are both named {device!r}"
            yield Problem(message, "device" if sla.device else "id", sla.id)
        first = first_on_device.setdefault(device, sla)
        if first is sla:
            continue
        if first.node != sla.node:
            message = f"device {device!r} is at {first.node!r} in SLA {first.id!r}"
            yield Problem(f"{message}, but at {sla.node!r} in {sla.id!r}", "device", sla.id)
        elif device_bps(network, first) != device_bps(network, sla):
            message = f"SLAs {first.id!r} and {sla.id!r} share device {device!r}"
            yield Problem(f"{message}, but give its link different capacities", "capacity", sla.id)


def device_bps(network: Network, sla: Sla) -> int:
    return sla.capacity_bps or network.by_id[sla.node].access_capacity_bps or 0


def device_downlink_bps(network: Network, sla: Sla) -> int:
    """An SLA's own `capacity` holds both ways."""
    own = network.by_id[sla.node].access_downlink_capacity_bps
    return sla.capacity_bps or own or device_bps(network, sla)


def same_traffic(one: Flow, other: Flow) -> bool:
    """Whether going from one to the other is a renewal, which changes no table."""
    renewed = replace(one, utility=other.utility, duration_slots=other.duration_slots)
    return replace(renewed, preemptible=other.preemptible) == other


def management_slas(network: Network) -> tuple[Sla, ...]:
    """One for each node that has a parent. The node takes the place of the device."""
    if (terms := network.management) is None:
        return ()
    return tuple(
        Sla(
            MANAGEMENT_PREFIX + node.id,
            node.parent,
            device=node.id,
            rate_bps=terms.rate_bps,
            downlink_rate_bps=terms.rate_bps,
            deadline_ns=terms.deadline_ns,
            utility=0,
        )
        for node in network.nodes
        if node.parent is not None
    )


def is_management(item: Sla | Flow) -> bool:
    return item.id == MANAGEMENT_PREFIX + (item.device or "")
