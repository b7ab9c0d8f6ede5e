"""Make radios and links from records with free-form attributes, in any format that has those."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence

from slotwheel.files.headers import squeeze
from slotwheel.files.importing.attributes import Attributes, Value, Values
from slotwheel.files.importing.keys import link_meaning, node_meaning
from slotwheel.files.importing.measures import Shares, read_capacities, read_number
from slotwheel.files.importing.mesh import Capacities, Mesh, MeshLink, MeshRadio, Standing
from slotwheel.files.importing.statuses import as_flag, is_wire, standing_of
from slotwheel.files.source import Record
from slotwheel.model.network import Duplex
from slotwheel.model.wording import quoted

_SERVICE_FIELDS = ("status", "on", "off")
_NODE_FIELDS = frozenset((
    "id", "label", "site", "role", "gateway", "iab", "addresses", "access", "unit", "duplex",
    *_SERVICE_FIELDS,
))  # fmt: skip
_LINK_FIELDS = frozenset((
    "capacity", "unit", "cost", "etx", "pathloss", "distance", "medium", "reserve", "los",
    "quality", "loss", *_SERVICE_FIELDS,
))  # fmt: skip

_GATEWAY_ROLES = frozenset(("gateway", "gw", "donor", "iabdonor", "pop", "root", "core"))
_IAB_HALVES = {"mt": "mt", "iabmt": "mt", "du": "du", "iabdu": "du", "gnb": "du"}
_DUPLEXES: dict[str, Duplex] = {
    "half": "half", "halfduplex": "half", "full": "full", "fullduplex": "full",
}  # fmt: skip
_NO_SIGHT = ("nlos", "blocked", "obstructed", "none")
# What OLSR gives a broken link, and Babel and OSPF one that is not to be used.
_BROKEN_ETX, _BROKEN_COST = 4096, 65_535


def read_radios(
    mesh: Mesh, records: Sequence[Record], ignored: Collection[str] = ()
) -> list[MeshRadio | None]:
    """Add a radio for each record. `ignored` keys mean something else in this format."""
    attributes = Attributes(
        mesh, lambda key: None if key in ignored else node_meaning(key), _NODE_FIELDS
    )
    read = [(record, attributes.read(record)) for record in records]
    radios = [_radio(mesh, attributes, *each) for each in read]
    cores = [r for r, (_, values) in zip(radios, read, strict=True) if r and _is_just_core(values)]
    if sum(radio.is_gateway for radio in filter(None, radios)) > len(cores):
        for radio in cores:
            radio.is_gateway = False
            mesh.assumed.add("nodes in the role 'core' are no gateways, as others are", radio.id)
    for radio in filter(None, radios):
        mesh.add_radio(radio)
    attributes.name_unused("keys of nodes")
    return radios


def _is_just_core(values: Values) -> bool:
    roles = {squeeze(value.text) for value in values.get("role", ())}
    return "gateway" not in values and roles & _GATEWAY_ROLES == {"core"}


def _radio(mesh: Mesh, attributes: Attributes, record: Record, values: Values) -> MeshRadio | None:
    names = [
        mesh.spelt(v.text) for key in ("id", "label", "addresses") for v in values.get(key, ())
    ]
    if (radio_id := mesh.checked_id(record, "id", next(iter(names), None))) is None:
        return None
    site = attributes.one(record, values, "site")
    kinds = [squeeze(value.text) for key in ("iab", "role") for value in values.get(key, ())]
    radio = MeshRadio(
        radio_id,
        site=mesh.checked_id(record, site.key, site.text) if site else None,
        is_gateway=bool(gateway_mark(mesh, values)),
        iab_half=next((_IAB_HALVES[kind] for kind in kinds if kind in _IAB_HALVES), None),
        duplex=read_duplex(mesh, values),
        access=read_capacities(mesh, record, values, "access"),
        aliases=tuple(names[1:]),
    )
    if radio.iab_half or any(as_flag(value.text) is not False for value in values.get("iab", ())):
        mesh.duplex = "half"
    radio.flaw = flaw_of_node(mesh, radio_id, values)
    return radio


def gateway_mark(mesh: Mesh, values: Values) -> bool | None:
    """None if the record does not say. `gateway: false` outweighs a role such as `core`."""
    if flags := list(_flags(mesh, values.get("gateway", ()))):
        return any(flags)
    roles = (value.text for key in ("role", "medium") for value in values.get(key, ()))
    return any(squeeze(role) in _GATEWAY_ROLES for role in roles) or None


def read_duplex(mesh: Mesh, values: Values) -> Duplex | None:
    for value in values.get("duplex", ()):
        if duplex := _DUPLEXES.get(squeeze(value.text)):
            return duplex
        mesh.left_out.add("values of duplex other than half and full", quoted(value.text))
    return None


def flaw_of_node(mesh: Mesh, node: str, values: Values) -> str:
    for value, verdict in _verdicts(values):
        if verdict is None:
            mesh.assumed.add(f"nodes with the status {quoted(value.text)} are in service", node)
        elif verdict[0] is Standing.UNUSABLE:
            return verdict[1]
    return ""


def _flags(mesh: Mesh, values: Sequence[Value]) -> Iterator[bool]:
    for value in values:
        if (flag := as_flag(value.text)) is not None:
            yield flag
        else:
            text = f"values of {quoted(value.key)} that are neither true nor false"
            mesh.left_out.add(text, quoted(value.text))


def _verdicts(values: Values) -> Iterator[tuple[Value, tuple[Standing, str] | None]]:
    for field in _SERVICE_FIELDS:
        for value in values.get(field, ()):
            if field != "off" or (flag := as_flag(value.text)) is None:
                yield value, None if field == "off" else standing_of(value.text)
            elif flag:
                yield value, (Standing.UNUSABLE, "marked as not in service")


def fields_used(keys: Iterable[str]) -> frozenset[str]:
    """What is read of links with these keys: they name two ends, a pair, or a node's parent."""
    present = {meaning.field for meaning in map(link_meaning, keys) if meaning}
    if {"child", "parent"} <= present and not {"from", "to"} <= present:
        return _LINK_FIELDS | {"child", "parent", "gateway", "role", "access", "duplex"}
    if "pair" in present and present.isdisjoint(("from", "to")):
        return _LINK_FIELDS | {"pair"}
    return _LINK_FIELDS | {"from", "to"}


class LinkReader:
    """Reads all of a link but its ends. `keys` are all those that the records have."""

    def __init__(self, mesh: Mesh, records: Sequence[Record], keys: Sequence[str]) -> None:
        self._mesh = mesh
        self.attributes = Attributes(mesh, link_meaning, fields_used(keys))
        meanings = list(map(self.attributes.meaning, keys))
        flags = [key for key, m in zip(keys, meanings, strict=True) if m and m.field == "on"]
        self._ticked = {key for key in flags if _holds_only_ticks(key, records)}
        has_shares = any(each and each.field in ("quality", "loss") for each in meanings)
        shares = (self._shares_in(self.attributes.read(record)) for record in records)
        self._shares = Shares(mesh, (v for each in shares for v in each) if has_shares else ())

    @staticmethod
    def _shares_in(values: Values) -> list[Value]:
        return [*values.get("quality", ()), *values.get("loss", ())]

    def add(self, record: Record, values: Values, a: str, b: str) -> None:
        mesh = self._mesh
        link = MeshLink(a, b, record, read_capacities(mesh, record, values, "capacity"))
        if not values.keys().isdisjoint(("cost", "etx", "pathloss", "distance")):
            link.cost, link.etx, link.loss_db, link.distance = (
                read_number(mesh, self.attributes.one(record, values, field))
                for field in ("cost", "etx", "pathloss", "distance")
            )
        if mesh.cost_is_etx and link.etx is None:
            link.etx, link.cost = link.cost, None
        for value in self._shares_in(values):
            if (share := self._shares.delivered(value)) is None:
                continue
            if not share and value.meaning.field == "loss":
                link.demote(Standing.UNUSABLE, f"whose {value.key} of {value.text} means 100%")
            if value.meaning.way == "backward":
                link.back_quality = min(
                    share, 1 if link.back_quality is None else link.back_quality
                )
            else:
                link.quality = min(share, 1 if link.quality is None else link.quality)
        self._judge_words(link, values)
        for key in sorted(self._ticked):
            if record.get(key) in (None, ""):
                link.demote(Standing.DOUBTFUL, f"with nothing under {quoted(key)}")
        judge_measures(link)
        mesh.links.append(link)

    def _judge_words(self, link: MeshLink, values: Values) -> None:
        for value, verdict in _verdicts(values):
            link.is_wired |= is_wire(value.text)
            link.demote(*verdict or (Standing.DOUBTFUL, f"of unknown status {quoted(value.text)}"))
        for value in values.get("medium", ()):
            link.is_wired |= is_wire(value.text)
            link.demote(*standing_of(value.text) or (Standing.SOUND, ""))
        if "reserve" in values and any(_flags(self._mesh, values["reserve"])):
            link.demote(Standing.RESERVE, "marked as a backup or a VPN")
        for value in values.get("los", ()):
            is_blocked = as_flag(value.text) is False or squeeze(value.text) in _NO_SIGHT
            if is_blocked and link.distance != 0:
                link.demote(Standing.UNUSABLE, "with no line of sight")
            elif not is_blocked and not as_flag(value.text) and squeeze(value.text) != "los":
                self._mesh.assumed.add(
                    f"links whose {value.key} is {quoted(value.text)} work", link
                )


def _holds_only_ticks(key: str, records: Iterable[Record]) -> bool:
    """Where no row of `Active` says no, a blank may be how the table says it."""
    cells = (record.get(key) for record in records)
    return {as_flag(cell) for cell in cells if cell not in (None, "")} == {True}


def judge_measures(link: MeshLink) -> None:
    """A zero or an infinity marks a dead link. It is forgotten, as `--any-link` may need it."""
    if 0 in link.capacities:
        link.capacities = Capacities(*(rate or None for rate in link.capacities))
        link.demote(Standing.UNUSABLE, "with no capacity")
    if math.inf in (link.cost, link.etx):
        link.cost = link.etx = None
        link.demote(Standing.UNUSABLE, "of infinite cost")
    if link.delivery == 0:
        link.quality = link.back_quality = None
        link.demote(Standing.UNUSABLE, "with a link quality of zero")
    if (link.etx or 0) >= _BROKEN_ETX:
        link.demote(Standing.DOUBTFUL, "with the ETX of a broken link")
    if link.etx is not None and link.etx < 1:
        link.demote(Standing.DOUBTFUL, "with an impossible ETX below 1")
    if link.cost == _BROKEN_COST:
        link.demote(Standing.DOUBTFUL, "with the cost of a broken link")


def keys_of_links(mesh: Mesh, records: Sequence[Record]) -> list[str]:
    attributes = Attributes(mesh, link_meaning, ())
    keys = list({key: None for record in records for key, _ in attributes.entries(record)})
    attributes.check_count(len(keys))
    return keys
