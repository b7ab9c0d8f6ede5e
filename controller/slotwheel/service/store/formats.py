"""The records as they are stored, in JSON. These types are the format, and the model is not.

Each is filled from the object of the same field names, so a field that the model renames or drops
must be converted here. A field that a stored value lacks takes its default, so adding one needs no
migration.
"""

from typing import Any, Literal, TypeVar

import msgspec

from slotwheel import model
from slotwheel.model import live
from slotwheel.service.core import records

T = TypeVar("T")


class _Record(msgspec.Struct, omit_defaults=True, kw_only=True):
    pass


class StoredBackup(_Record):
    parent: str
    capacity_bps: int
    downlink_capacity_bps: int | None = None
    loss: float | None = None


class StoredManagement(_Record):
    rate_bps: int
    deadline_ns: int


class StoredNode(_Record):
    id: str
    parent: str | None = None
    capacity_bps: int | None = None
    access_capacity_bps: int | None = None
    duplex: Literal["full", "half"] | None = None
    max_table_slots: int | None = None
    downlink_capacity_bps: int | None = None
    access_downlink_capacity_bps: int | None = None
    loss: float | None = None
    access_loss: float | None = None
    backups: tuple[StoredBackup, ...] = ()


class StoredNetwork(_Record):
    slot_ns: int
    nodes: tuple[StoredNode, ...]
    max_table_slots: int
    duplex: Literal["full", "half"]
    guard_ns: int
    margin_ns: int
    packet_size_bits: int
    alignment: bool
    turnaround_ns: int = 0
    uplink_share: float | None = None
    whole_packets: bool = False
    loss: float = 0
    management: StoredManagement | None = None
    table_period_slots: int | None = None


class StoredSla(_Record):
    id: str
    node: str
    rate_bps: int
    deadline_ns: int
    utility: int | float
    burst_bits: int | None = None
    duration_ns: int | None = None
    device: str | None = None
    capacity_bps: int | None = None
    downlink_rate_bps: int | None = None
    downlink_burst_bits: int | None = None
    error_rate: float = 1e-4
    preemptible: bool = False
    addresses: tuple[str, ...] = ()


class StoredFlow(_Record):
    id: str
    node: str
    device: str
    rate_bits: int
    burst_bits: int
    deadline_slots: int
    link_bits: int
    utility: int | float
    duration_slots: int | None = None
    stated_burst_bits: int = 0
    downlink_rate_bits: int = 0
    downlink_burst_bits: int = 0
    downlink_bits: int = 0
    stated_downlink_burst_bits: int = 0
    error_rate: float = 1e-4
    preemptible: bool = False
    losses: tuple[float, ...] = ()


class StoredReservation(_Record):
    rate_bits: int
    budgets: tuple[int, ...]
    lag_slots: int = 0


class StoredPromise(_Record):
    flow: StoredFlow
    route: tuple[str, ...]
    uplink: StoredReservation | None = None
    downlink: StoredReservation | None = None
    pinned_delay_slots: int = 0
    replaced: tuple["StoredPromise", ...] = ()


class StoredSpan(_Record):
    flow: StoredFlow
    from_slot: int
    until_slot: int | None = None
    is_cut_off: bool = False
    held_until_slot: int = 0


class StoredContract(_Record):
    sla: StoredSla
    spans: tuple[StoredSpan, ...]
    state: Literal["pending", "active", "degraded", "ended"]
    reason: str = ""
    expiry_slot: int | None = None
    first_slot: int | None = None
    outage_slots: int = 0
    link: str = ""


class StoredMove(_Record):
    old_route: tuple[str, ...]
    slot: int
    first_held_slot: int
    is_confirmed: bool = False
    is_over: bool = False


class StoredHead(_Record):
    secret: str
    version: int
    settled_slot: int
    needs_refit: bool = False
    forgotten: tuple[int, int] = (0, 0)
    down: tuple[str, ...] = ()
    identity: str = ""
    term: int = 0
    move: StoredMove | None = None
    network_slot: int = 0


class StoredCaution(_Record):
    from_slot: int


class StoredLinkState(_Record):
    is_down: bool = False
    capacity_bps: int | None = None
    downlink_capacity_bps: int | None = None
    loss: float | None = None


class StoredLink(_Record):
    node: str
    parent: str
    stated: StoredLinkState | None = None
    reported: StoredLinkState | None = None
    since_ns: int = 0
    flaps: int = 0
    has_improved: bool = False


class StoredLimits(_Record):
    longest_table_slots: int | None
    shortest_slot_ns: int
    notice_ns: int
    enforces_slices: bool
    grants_devices: bool
    gates_itself: bool
    sends_down: bool = False
    cuts_packets: bool = True
    most_children: int | None = None
    moves_on_time: bool = False


class StoredRadio(_Record):
    driver: str
    limits: StoredLimits
    endpoint: str
    restore: int = 0
    rolled_back: bool = False
    outage_slot: int = 0
    installation: str = ""


class StoredDeparture(_Record):
    parent: str
    unix_ns: int
    kept_in: tuple[str, ...] = ()
    notice_ns: int = 0


class StoredCell(_Record):
    """A cell, or else what differs from the cell before it. There, zero bits take a slice out."""

    table: tuple[str | None, ...] | None = None
    slices: dict[str, dict[str, int]] = {}
    downlink_slices: dict[str, dict[str, int]] = {}


class StoredSchedule(_Record):
    """Its entries are those of the history from this slot on."""

    first_slot: int


class StoredProposal(_Record):
    # Each cell differs from the one before, and the first from the last of the history.
    entries: tuple[tuple[int, StoredCell], ...] = ()
    contracts: tuple[StoredContract, ...] = ()
    digest: str = ""
    end_slot: int = 0


# The kinds of record that are stored just as they are, each with its type in memory.
PLAIN_KINDS: dict[str, tuple[type, type]] = {
    "head": (StoredHead, records.Head),
    "network": (StoredNetwork, model.Network),
    "contract": (StoredContract, records.Contract),
    "promise": (StoredPromise, live.Promise),
    "caution": (StoredCaution, records.Caution),
    "departure": (StoredDeparture, records.Departure),
    "link": (StoredLink, records.Link),
    "radio": (StoredRadio, records.Radio),
}


def as_type(value: object, kind: type[T]) -> T:
    try:
        return msgspec.convert(value, kind, from_attributes=True)
    except msgspec.ValidationError:
        return msgspec.convert(msgspec.to_builtins(value, enc_hook=_as_builtin), kind)


def encode(record: object) -> str:
    return _ENCODER.encode(record).decode()


def decode(kind: type[T], text: str) -> T:
    """Raises ValueError if `text` is not a `kind`."""
    try:
        return msgspec.json.decode(text, type=kind)
    except msgspec.DecodeError as error:
        raise ValueError(f"not a {kind.__name__}: {error}") from None


def encode_plain(kind: str, value: object) -> str:
    return encode(as_type(value, PLAIN_KINDS[kind][0]))


def decode_plain(kind: str, text: str) -> Any:
    stored, in_memory = PLAIN_KINDS[kind]
    return as_type(decode(stored, text), in_memory)


def _as_builtin(value: object) -> object:
    """A host's SLAs and nodes may hold subclasses, such as NumPy's floats and strings."""
    for builtin in (str, int, float):
        if isinstance(value, builtin):
            return builtin(value)
    raise TypeError(f"{type(value).__name__} cannot be stored")


_ENCODER = msgspec.json.Encoder(enc_hook=_as_builtin)
