"""What a column's heading or a record's key means, however it is spelt.

Most are looked up with case and punctuation removed. Capacities have too many spellings for that
(`link_capacity_mbps`, `bandwidthMbps`, `Upload (Mbit/s)`), so those are taken apart into a unit, a
direction and other words. Whatever has no meaning here is named to the operator as not used.
"""

import re
from typing import NamedTuple

from slotwheel.files.headers import BRACKETED, squeeze
from slotwheel.model.numbers import tidy


class Meaning(NamedTuple):
    """`way` is a field of `Capacities`. Of two keys for a field, the lower `rank` wins.

    A `loose` key only may be a capacity, as `speed_class` may. It counts where its value is a rate.
    """

    field: str
    rank: int = 0
    unit: str | None = None
    way: str = "both"
    loose: bool = False


def _ranked(field: str, names: str, way: str = "both") -> dict[str, Meaning]:
    return {name: Meaning(field, rank, way=way) for rank, name in enumerate(names.split())}


_DIRECTED_ENDS = (
    ("source", "target"), ("from", "to"), ("src", "dst"), ("src", "dest"),
    ("source", "destination"), ("tx", "rx"),
)  # fmt: skip
# These may be nodes' names just as well, and do not say which way a link runs.
_UNORDERED_ENDS = (
    ("a", "b"), ("a", "z"), ("u", "v"), ("start", "end"), ("1", "2"), ("local", "remote"),
)  # fmt: skip
_END_SPELLINGS = (
    "{}", "{}id", "{}node", "node{}", "{}site", "site{}", "{}end", "end{}", "{}name", "{}sitename",
    "site{}name", "{}siteid", "site{}id", "{}nodeid", "{}nodename", "node{}id", "node{}name",
)  # fmt: skip
_END_PAIRS = [
    (spelling.format(a), spelling.format(b))
    for a, b in (*_DIRECTED_ENDS, *_UNORDERED_ENDS)
    for spelling in _END_SPELLINGS
]
_NOT_ENDS = ("1", "2", "tx", "rx")
FIRST_UNORDERED_RANK = len(_DIRECTED_ENDS) * len(_END_SPELLINGS)

_SHARED = {
    **_ranked("status", "status state linkstatus linkstate operstatus operstate adminstatus"),
    **_ranked("on", "active isactive enabled isenabled online isonline alive isalive isup"),
    **_ranked("on", "connected isconnected inservice available"),
    **_ranked("off", "disabled isdisabled inactive offline isdown planned isplanned"),
    **_ranked("on", "up", "uplink"),
    **_ranked("off", "down", "downlink"),
    **_ranked("gateway", "gateway isgateway pop ispop popnode root isroot donor isdonor"),
    **_ranked("unit", "unit units capacityunit rateunit speedunit bandwidthunit"),
    "duplex": Meaning("duplex"),
}
_OF_LINKS = {
    **_SHARED,
    **{
        key: Meaning(field, rank)
        for rank, pair in reversed(list(enumerate(_END_PAIRS)))
        for key, field in zip(pair, ("from", "to"), strict=True)
        if key not in _NOT_ENDS
    },
    **_ranked("pair", "sitepair sites"),
    **_ranked("child", "child childid childnode childname node nodeid id nodename name sitename"),
    **{key: Meaning("child", 20) for key in ("site", "tower", "hostname")},
    **_ranked("parent", "parent parentid parentnode parentnodeid parentname parentsitename"),
    **{key: Meaning("parent", 20) for key in ("parentsite", "uplinkto", "fedfrom", "fedby")},
    **_ranked("cost", "cost metric weight"),
    "etx": Meaning("etx"),
    "pathloss": Meaning("pathloss"),
    **_ranked("distance", "distance length"),
    **_ranked("medium", "type linktype medium kind"),
    **_ranked("role", "role nodetype"),
    **_ranked("reserve", "backup isbackup standby vpn isvpn"),
    **_ranked("los", "los lineofsight"),
    **_ranked("quality", "quality linkquality lq tq sourcetq deliveryratio pdr ccq", "forward"),
    **_ranked("quality", "nlq neighborlinkquality neighbourlinkquality targettq", "backward"),
    **_ranked("quality", "txccq txquality airmaxquality", "forward"),
    **_ranked("quality", "rxccq rxquality", "backward"),
    **_ranked("loss", "loss packetloss lossrate lossratio packetlossrate packeterrorrate per"),
}
_OF_NODES = {
    **_SHARED,
    **_ranked("id", "id nodeid"),
    **_ranked("label", "label name hostname"),
    **_ranked("site", "site sitename siteid"),
    **_ranked("role", "type role kind nodetype"),
    **_ranked("iab", "iabtype iab iabrole"),
    **_ranked("addresses", "localaddresses addresses"),
}

_LONGEST_KEY = 100
_RATE_UNIT = re.compile(
    r"(?:(?<![A-Za-z])|(?<=[a-z])(?=[KMGT]|[kmg]bps))"
    r"(?i:(?:[kmgt]i?)?(?:bps|(?:bits?|bytes?|b)/s(?:ec)?)|[kmg]bits?)(?![a-z])"
)
_CAMEL_BPS = re.compile(r"(?<=[a-z]{3})Bps$")  # The capital starts a word, and means no bytes.
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[0-9]+|%")
_FREQUENCY = re.compile(r"[kmg]?hz\b", re.IGNORECASE)
_MEASURE_UNITS = {
    "quality": ("%", "pct", "percent"),
    "loss": ("%", "pct", "percent", "db"),
    "pathloss": ("db",),
    "distance": ("km", "m", "mi", "miles", "ft"),
}
_CAPACITY_WORDS = frozenset(("capacity", "bandwidth", "rate", "speed", "throughput", "bitrate"))
_PLAIN_CAPACITIES = _CAPACITY_WORDS | {"linkspeed", "accesscapacity"}
_SHORT_CAPACITY_WORDS = frozenset(("bw", "cap", "datarate", "linkspeed", "goodput"))
_QUALIFIERS = frozenset(("link", "max", "maximum", "phy", "tx", "rx", "in", "a", "b", "to"))
# What a link carries now, or how wide its channel is, says nothing of what it can carry.
_NOT_CAPACITY = frozenset((
    "used", "usage", "utilization", "utilisation", "utilized", "load", "traffic", "demand", "flow",
    "error", "loss", "drop", "retry", "channel", "width", "price", "cost", "unit", "%", "pct",
    "percent",
))  # fmt: skip
_WAYS = {
    **dict.fromkeys(("up", "upload", "uplink", "upstream", "ul"), "uplink"),
    **dict.fromkeys(("down", "download", "downlink", "downstream", "dl"), "downlink"),
    **dict.fromkeys(("forward", "fwd", "ab", "az"), "forward"),
    **dict.fromkeys(("reverse", "rev", "backward", "ba", "za"), "backward"),
}
_END_TO_END = re.compile(r"\b([abz]) (?:to )?([abz])\b")
# As in `Radio status`, `ifOperStatus`, `Status B` and NetBox's `status.value`.
_STATUS_WORDS = frozenset(("status", "state"))
_STATUS_QUALIFIERS = frozenset((
    "link", "radio", "wireless", "port", "interface", "if", "device", "connection", "current",
    "oper", "operational", "admin", "a", "b", "z", "local", "remote", "value", "label",
))  # fmt: skip


def link_meaning(key: str) -> Meaning | None:
    return _meaning(key, _OF_LINKS)


def node_meaning(key: str) -> Meaning | None:
    return _meaning(key, _OF_NODES)


def is_frequency(text: str) -> bool:
    return bool(_FREQUENCY.search(text))


def _meaning(key: str, known: dict[str, Meaning]) -> Meaning | None:
    if len(key) > _LONGEST_KEY:
        return None
    key = tidy(key)
    if "%" not in key and (exact := known.get(squeeze(key))):
        return exact
    words = [word.lower() for word in _WORD.findall(key)]
    measure = known.get("".join(words[:-1]))
    if measure and words[-1] in _MEASURE_UNITS.get(measure.field, ()):
        return Meaning("pathloss") if words[-1] == "db" else measure._replace(unit=words[-1])
    if (rest := {*words} - _STATUS_QUALIFIERS) and rest <= _STATUS_WORDS:
        return known["status"]
    if capacity := _capacity(key):
        return capacity
    # `Status (May)` is a status, but `Cost (USD)` is no routing cost.
    found = BRACKETED.fullmatch(key)
    remarked = known.get(squeeze(found[1])) if found else None
    return remarked if remarked and remarked.field not in ("cost", "loss", "on", "off") else None


def _odd_unit(key: str, *, has_rate_unit: bool) -> str | None:
    """`Capacity (Mb)` and `Capacity (100 kbps)` are to be refused, not passed over."""
    bracketed = BRACKETED.fullmatch(key)
    if not bracketed or squeeze(bracketed[1]) not in _PLAIN_CAPACITIES:
        return None
    is_odd = not has_rate_unit or any(map(str.isdigit, bracketed[2]))
    return bracketed[2].strip() if is_odd else None


def _capacity(key: str) -> Meaning | None:
    key = _CAMEL_BPS.sub(" bps", key)
    found = _RATE_UNIT.search(key)
    rest = key.replace(found[0], " ", 1) if found else key
    words = _END_TO_END.sub(r"\1\2", " ".join(_WORD.findall(rest)).lower()).split()
    if not _NOT_CAPACITY.isdisjoint(words) or (not found and is_frequency(key)):
        return None
    ways = {_WAYS[word] for word in words if word in _WAYS}
    is_named = not (_CAPACITY_WORDS | _SHORT_CAPACITY_WORDS).isdisjoint(words)
    is_plain = "".join(word for word in words if word not in _QUALIFIERS) in _PLAIN_CAPACITIES
    is_bare = bool(found or ways) and {*words} <= {*_WAYS, *_QUALIFIERS, "access"}
    if not (is_named or is_plain or is_bare):
        return None
    unit = _rate_unit(found[0]) if found else None
    if not ways and (odd := _odd_unit(key, has_rate_unit=bool(found))) is not None:
        unit, is_plain = odd, True
    field = "access" if "".join(words).startswith("access") else "capacity"
    return Meaning(field, 0, unit, ways.pop() if len(ways) == 1 else "both", loose=not is_plain)


def _rate_unit(unit: str) -> str:
    if unit.isupper() and unit.endswith("BPS"):
        return unit.lower()
    return f"{unit}/s" if unit.lower().endswith(("bit", "bits")) else unit
