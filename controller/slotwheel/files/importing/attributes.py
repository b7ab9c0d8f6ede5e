"""What the free-form attributes of nodes and links mean, in any format that has them."""

import math
from collections.abc import Mapping
from functools import lru_cache

from slotwheel.files.forms import name
from slotwheel.files.headers import Columns, split_heading, squeeze, with_unit
from slotwheel.files.importing.mesh import Link, Mesh, Radio, Standing
from slotwheel.files.source import Record
from slotwheel.model import InputError
from slotwheel.model.limits import MAX_RATE_BPS
from slotwheel.model.units import format_rate, parse_rate
from slotwheel.model.wording import quoted

_ENDS = (
    ("source", "target"), ("from", "to"), ("src", "dst"), ("src", "dest"),
    ("source", "destination"), ("a", "b"), ("a", "z"), ("u", "v"), ("start", "end"), ("1", "2"),
)  # fmt: skip
_END_SPELLINGS = ("{}", "{}id", "{}node", "node{}", "{}site", "site{}", "{}end", "end{}", "{}name")
_CAPACITIES = ("capacity", "bandwidth", "rate", "speed", "throughput", "linkspeed", "bitrate")
_COSTS = ("cost", "etx", "metric", "weight")
_DISTANCES = ("distance", "length")
_STATES = ("status", "state")
_MEDIA = ("type", "linktype", "medium", "kind")
_SWITCHES = ("active", "enabled", "up")
CHILD_FIELDS = ("child", "node", "id", "name")
_PLAIN = ("from", "to", "parent", "los", "pathloss", *_COSTS, *_DISTANCES, *_STATES, *_MEDIA)

LINK_COLUMNS = Columns(
    kinds={
        **dict.fromkeys((*_PLAIN, *_SWITCHES, *CHILD_FIELDS)),
        **dict.fromkeys(_CAPACITIES, "rate"),
    },
    required=(),
    guarded=("capacity", "status"),
    synonyms={
        "lineofsight": "los",
        **{
            spelling.format(end): key
            for pair in _ENDS
            for end, key in zip(pair, ("from", "to"), strict=True)
            for spelling in _END_SPELLINGS
            if not spelling.format(end).isdigit()
        },
    },
)

_GATEWAY_FLAGS = ("gateway", "isgateway", "pop", "ispop", "popnode", "root", "isroot", "donor")
_ROLES = ("type", "role", "kind", "nodetype")
_LABELS = ("label", "name", "hostname")
_NODE_COLUMNS = Columns(
    kinds={
        **dict.fromkeys(("id", "site", "iabtype", *_GATEWAY_FLAGS, *_ROLES, *_LABELS)),
        "accesscapacity": "rate",
    },
    required=(),
    synonyms={"sitename": "site", "siteid": "site", "isdonor": "donor"},
)

_RATES = frozenset((*_CAPACITIES, "accesscapacity"))
_GATEWAY_ROLES = frozenset(("gateway", "gw", "donor", "iabdonor", "pop", "root", "core"))
_YES = frozenset(("true", "yes", "y", "1", "1.0", "on"))
_NO = frozenset(("false", "no", "n", "0", "0.0", "off"))
_WIRES = frozenset(("ethernet", "wired", "wire", "cable", "fiber", "fibre"))
_OUT_OF_SERVICE = frozenset((
    "planned", "potential", "proposed", "future", "pending", "down", "dead", "inactive", "offline",
    "disabled", "broken", "failed", "removed", "retired", "abandoned", "decommissioned",
))  # fmt: skip
_IN_RESERVE = frozenset(("vpn", "tunnel", "backup", "standby"))
_IN_SERVICE = frozenset(("active", "up", "online", "ok", "alive", "enabled", "connected", "live"))
# OLSR gives a broken link this cost.
_BROKEN_ETX = 4096


def read_radio(mesh: Mesh, record: Record) -> Radio | None:
    values = known_values(record, of_link=False)
    labels = [values[key] for key in _LABELS if key in values]
    given = values.get("id") or next(iter(labels), None)
    if (radio_id := checked_id(mesh, record, "id", given)) is None:
        return None
    if "iabtype" in values:
        mesh.duplex = "half"
    addresses = record.get("local_addresses")
    return Radio(
        radio_id,
        site=values.get("site"),
        is_gateway=any(is_yes(values.get(key)) for key in _GATEWAY_FLAGS)
        or any(squeeze(values.get(key, "")) in _GATEWAY_ROLES for key in _ROLES),
        is_uplink_half=values.get("iabtype", "").lower() == "mt",
        access_capacity_bps=_rate(mesh, record, "access_capacity", values.get("accesscapacity")),
        aliases=(*labels, *map(str, addresses if isinstance(addresses, list) else ())),
    )


def read_link(mesh: Mesh, record: Record, ends: tuple[str, str] = ("from", "to")) -> None:
    """`ends` are the fields that name the link's nodes."""
    values = known_values(record, of_link=True)
    spelt = ("source", "target") if "source" in record or "target" in record else ends
    a, b = (checked_id(mesh, record, spelt[end], values.get(ends[end])) for end in (0, 1))
    if a is None or b is None:
        return
    words = [values[key].lower() for key in (*_STATES, *_MEDIA) if key in values]
    loss = _number(mesh, values, ("pathloss",), signed=True)
    link = Link(
        a,
        b,
        capacity_bps=_rate(mesh, record, "capacity", _first(values, _CAPACITIES)),
        cost=_number(mesh, values, _COSTS),
        loss_db=None if loss is None else abs(loss),
        distance=_number(mesh, values, _DISTANCES),
        is_wired=not _WIRES.isdisjoint(words),
    )
    mesh.cost_is_etx |= "etx" in values
    link.standing, link.flaw = _judge(mesh, link, values, words)
    mesh.links.append(link)


def is_yes(value: object) -> bool:
    return str(value).strip().lower() in _YES


def checked_id(mesh: Mesh, record: Record, field: str, value: object) -> str | None:
    try:
        if not isinstance(value, str):
            raise InputError("is missing" if value is None else "must be an id")
        return name(value)
    except InputError as error:
        mesh.source.complain(record, field, str(error))
        return None


def _judge(
    mesh: Mesh, link: Link, values: Mapping[str, str], words: list[str]
) -> tuple[Standing, str]:
    for word in words:
        if word in _OUT_OF_SERVICE:
            return Standing.UNUSABLE, f"marked {word}"
    if any(values.get(key, "").lower() in _NO for key in (*_SWITCHES, *_STATES)):
        return Standing.UNUSABLE, "marked as not in service"
    if values.get("los", "").lower() in (*_NO, "nlos") and link.distance != 0:
        return Standing.UNUSABLE, "with no line of sight"
    if link.capacity_bps == 0:
        link.capacity_bps = None
        return Standing.UNUSABLE, "with no capacity"
    if link.cost == math.inf:
        link.cost = None
        return Standing.UNUSABLE, "of infinite cost"
    if mesh.cost_is_etx and (link.cost or 0) >= _BROKEN_ETX:
        return Standing.RESERVE, "with the ETX of a broken link"
    for word in words:
        if word in _IN_RESERVE:
            return Standing.RESERVE, f"marked {word}"
    state = _first(values, _STATES)
    if state and state.lower() not in _IN_SERVICE | _WIRES | _YES:
        mesh.assumed.add(f"links with the status {quoted(state)} are in service", link)
    return Standing.SOUND, ""


def known_values(record: Record, *, of_link: bool) -> dict[str, str]:
    """The attributes that mean something here. NetJSON and Cytoscape keep theirs a level down."""
    values = {}
    for layer in (record.get("properties"), record.get("data"), record):
        for key, value in layer.items() if isinstance(layer, Record) else ():
            field, unit = field_of(key, of_link)
            if field and isinstance(value, str | bool) and (text := str(value).strip()):
                values[field] = with_unit(text, unit if field in _RATES else None)
    return values


@lru_cache(maxsize=1024)
def field_of(key: str, of_link: bool) -> tuple[str | None, str | None]:
    return split_heading(key, LINK_COLUMNS if of_link else _NODE_COLUMNS)


def _first(values: Mapping[str, str], keys: tuple[str, ...]) -> str | None:
    for key in keys:
        if key in values:
            return values[key]
    return None


def _number(
    mesh: Mesh,
    values: Mapping[str, str],
    keys: tuple[str, ...],
    *,
    signed: bool = False,
) -> float | None:
    """These only rank links, so a float will do, and an unreadable one is passed over."""
    if (text := _first(values, keys)) is None:
        return None
    try:
        number = float(text.replace(",", ".").replace("INFINITE", "inf"))
    except ValueError:
        number = math.nan
    if number >= 0 or (signed and number < 0):
        return number
    mesh.left_out.add(f"values of {keys[0]} that are not numbers from zero up", quoted(text))
    return None


def _rate(mesh: Mesh, record: Record, field: str, text: str | None) -> int | None:
    if text is None:
        return None
    if text[-1].isdigit():
        if not text.strip("0."):
            return 0
        mesh.unitless.append((record, field, text))
        return None
    try:
        if (rate := parse_rate(text)) > MAX_RATE_BPS:
            raise InputError(f"{text!r} is above the limit of {format_rate(MAX_RATE_BPS)}")
    except InputError as error:
        mesh.source.complain(record, field, str(error))
        return None
    return rate
