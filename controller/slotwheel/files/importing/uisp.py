"""UISP's lists of data links and of sites, from `/nms/api/v2.1/data-links` and `/sites`.

A node is a site, with all its devices; a device that has no site is a node by itself. The data
links are the mesh. Only where there are none does each site's parent stand in for them.
"""

from collections.abc import Sequence
from itertools import islice

from slotwheel.files.headers import squeeze
from slotwheel.files.importing.attributes import name_unused
from slotwheel.files.importing.measures import parse_capacity
from slotwheel.files.importing.mesh import (
    Capacities,
    Mesh,
    MeshLink,
    MeshRadio,
    RowPairing,
    Standing,
    least,
)
from slotwheel.files.importing.records import judge_measures
from slotwheel.files.importing.statuses import is_wire, standing_of
from slotwheel.files.source import Record, SourceFile
from slotwheel.model import InputError
from slotwheel.model.wording import quoted

_LISTS = ("sites", "datalinks", "links")
_CAPACITY_KEYS = ("downlinkCapacity", "uplinkCapacity")
_SITE_KEYS = tuple(f"identification.{key}" for key in ("id", "name", "type", "status", "parent"))
_END_KEYS = (
    *(f"site.{key}" for key in _SITE_KEYS if "parent" not in key),
    *(f"device.identification.{key}" for key in ("id", "name", "role", "siteId")),
    *(f"device.overview.{key}" for key in (*_CAPACITY_KEYS, "wirelessMode")),
    "device.status",
)
_LINK_KEYS = (
    *("type", "state", "canDelete"),
    *(f"{end}.{key}" for end in ("from", "to") for key in _END_KEYS),
)


def uisp_records(tree: object) -> list[object] | None:
    """The sites and data links in a bare list or under their names, or None if it is not UISP's."""
    lists = (
        [v for k, v in tree.items() if squeeze(k) in _LISTS] if isinstance(tree, Record) else [tree]
    )
    items = [item for each in lists if isinstance(each, list) for item in each]
    is_uisp = any(_is_link(item) or _is_site(item) for item in items[:100])
    return items if is_uisp else None


def is_uisp_devices(tree: object) -> bool:
    first = tree[0] if isinstance(tree, list) and tree else None
    return _at(first, "identification", "model") is not None


def _at(value: object, *path: str) -> object:
    for key in path:
        value = value.get(key) if isinstance(value, Record) else None
    return value


def _text(value: object, *path: str) -> str | None:
    found = _at(value, *path)
    return found.strip() or None if isinstance(found, str) else None


def _is_link(item: object) -> bool:
    ends = (_at(item, end, part) for end in ("from", "to") for part in ("site", "device"))
    return any(isinstance(_at(end, "identification"), Record) for end in ends)


def _is_site(item: object) -> bool:
    return _text(item, "identification", "type") in ("site", "endpoint", "client") or (
        _text(item, "identification", "name") is not None
        and _at(item, "identification", "model") is None
        and _at(item, "overview") is None
    )


def read_uisp(files: Sequence[tuple[SourceFile, object]]) -> Mesh:
    mesh = Mesh(files[0][0], "UISP", rows=RowPairing.WHOLE_LINKS)
    reader = _Reader(mesh)
    sorted_files = [(source, *_sites_and_links(mesh, source, tree)) for source, tree in files]
    for mesh.source, sites, _ in sorted_files:
        for record in sites:
            reader.add_site(record)
    for mesh.source, _, links in sorted_files:
        for record in links:
            reader.add_link(record)
    if any(links for _, _, links in sorted_files):
        reader.find_gateways()
    else:
        reader.link_to_parents()
    for source, _ in files:
        source.finish()
    mesh.rename(reader.names)
    return mesh


def _sites_and_links(
    mesh: Mesh, source: SourceFile, tree: object
) -> tuple[list[Record], list[Record]]:
    items = uisp_records(tree)
    if items is None:
        source.fail("only UISP's sites and data links may come in several files; this is neither")
    mesh.check_counts(0, len(items))
    if isinstance(tree, Record):
        source.warn_unused("keys", (key for key in tree if squeeze(key) not in _LISTS))
    sites, links = [], []
    for number, item in enumerate(items, 1):
        if isinstance(item, Record) and ("from" in item or "to" in item):
            links.append(item)
        elif isinstance(item, Record) and _is_site(item):
            sites.append(item)
        else:
            line = source.line_of(item) if isinstance(item, Record) else None
            source.complain_at(line, None, f"entry {number} is neither a site nor a data link")
    ends = (link.get(end) for link in links for end in ("from", "to"))
    named = (
        _at(end, "site", "identification") or _at(end, "device", "identification") for end in ends
    )
    mesh.check_counts(len(sites), 0)
    ids: set[str | None] = set()
    # A part at a time, so that far too many are refused soon.
    while part := [_text(each, "id") for each in islice(named, 10_000)]:
        ids.update(part)
        mesh.check_counts(len(ids), 0)
    name_unused(source, "keys of sites", sites, ("id", *_SITE_KEYS))
    name_unused(source, "keys of data links", links, _LINK_KEYS)
    return sites, links


class _Reader:
    """Radios go by UISP's ids until the end, as two sites may have one name."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        self.names: dict[str, str] = {}
        self._ids: dict[str, str] = {}
        self._sites: dict[str, Record] = {}
        self._customers: set[str] = set()
        self._routers: set[str] = set()

    def add_site(self, record: Record) -> None:
        if node := self._node(record, "identification", record):
            self._sites[node] = record

    def _node(self, record: Record, key: str, thing: object) -> str | None:
        """The radio for a site or a device, which is added if it is new."""
        name = _text(thing, "identification", "name")
        given = _text(thing, "identification", "id") or _text(thing, "id")
        node = self._mesh.checked_id(record, key, given or self._ids.get(name or "", name))
        if node is None:
            return None
        if node not in self._mesh.radios:
            self._mesh.add_radio(MeshRadio(node))
        if name:
            self.names.setdefault(node, name)
            self._ids.setdefault(name, node)
        if _text(thing, "identification", "type") in ("endpoint", "client"):
            self._customers.add(node)
        verdict = standing_of(_text(thing, "identification", "status") or "")
        if verdict and verdict[0] is Standing.UNUSABLE:
            self._mesh.radios[node].flaw = verdict[1]
        return node

    def _end(self, record: Record, key: str) -> str | None:
        site, device = _at(record, key, "site"), _at(record, key, "device")
        if _at(site, "identification") is None:
            site_id = _text(device, "identification", "siteId")
            site = Record(id=site_id) if site_id else None
        if site is None and _at(device, "identification") is None:
            return None
        node = self._node(record, key, site or device)
        if node and site is None:
            self._mesh.assumed.add("devices that have no site are nodes by themselves")
        if node and _text(device, "identification", "role") == "gateway":
            self._routers.add(node)
        return node

    def add_link(self, record: Record) -> None:
        mesh = self._mesh
        a, b = self._end(record, "from"), self._end(record, "to")
        devices = {_text(record, end, "device", "identification", "id") for end in ("from", "to")}
        # UISP draws the Internet as a link that cannot be deleted, and that leads nowhere else.
        leads_nowhere = a is None or b is None or (len(devices) == 1 and None not in devices)
        if record.get("canDelete") is False and leads_nowhere and (node := a or b):
            mesh.radios[node].is_gateway = True
            mesh.assumed.add("sites that have UISP's link to the Internet are the gateways")
        elif a is None or b is None:
            place = f"line {mesh.source.line_of(record)}"
            mesh.left_out.add("data links that lack an end", _text(record, "id") or place)
        elif a == b:
            mesh.assumed.add("a site's devices are one node, and links among them take no slot")
        else:
            link = MeshLink(a, b, record, is_wired=is_wire(_text(record, "type") or ""))
            # A device's overview describes its radio, and not a cable that it also has.
            if not link.is_wired:
                link.capacities = self._capacities(record)
                self._note_sector_rate(record, link)
            if state := _text(record, "state"):
                unknown = (Standing.DOUBTFUL, f"of unknown status {quoted(state)}")
                link.demote(*standing_of(state) or unknown)
            # A link that was drawn by hand has the state that its author gave it.
            for end in ("from", "to"):
                verdict = standing_of(_text(record, end, "device", "status") or "")
                if verdict and verdict[0] is Standing.UNUSABLE:
                    link.demote(Standing.UNUSABLE, f"of a device that is {verdict[1]}")
            judge_measures(link)
            mesh.links.append(link)

    def _capacities(self, record: Record) -> Capacities:
        """UISP's downlink runs from the access point to the station. The ends may disagree."""
        down, up = (
            least(self._rate(record, "from", key), self._rate(record, "to", key))
            for key in _CAPACITY_KEYS
        )
        first, second = (_radio_role(_at(record, end, "device")) for end in ("from", "to"))
        if first != second:
            is_from_ap = first == "ap" or second == "sta"
            return Capacities(None, down, up) if is_from_ap else Capacities(None, up, down)
        if down != up and down and up:
            text = "a link with no known access point has its lower capacity both ways"
            self._mesh.assumed.add(text)
        return Capacities(least(down, up))

    def _note_sector_rate(self, record: Record, link: MeshLink) -> None:
        """An access point with many stations has one figure for them all."""
        overviews = [_at(record, end, "device", "overview") for end in ("from", "to")]
        rated = [each for each in overviews if any(_at(each, key) for key in _CAPACITY_KEYS)]
        if len(rated) == 1 and (_text(rated[0], "wirelessMode") or "").startswith("ap-ptmp"):
            text = "a station that reports no capacity has its access point's; check those"
            self._mesh.assumed.add(text, " - ".join(self.names.get(n, n) for n in (link.a, link.b)))

    def _rate(self, record: Record, end: str, key: str) -> int | None:
        value = _at(record, end, "device", "overview", key)
        try:
            return None if value is None else parse_capacity(f"{value} bps")
        except InputError as error:
            self._mesh.source.complain(record, end, f"{key}: {error}")
            return None

    def _parent_of(self, node: str) -> str | None:
        parent = _at(self._sites[node], "identification", "parent")
        name = _text(parent, "name")
        return _text(parent, "id") or _text(parent) or self._ids.get(name or "", name)

    def find_gateways(self) -> None:
        """Many towers have no parent set in UISP, so only the top of a single tree counts."""
        mesh = self._mesh
        parents = {self._parent_of(node) for node in self._sites}
        tops = {node for node in self._sites if node in parents and not self._parent_of(node)}
        if self._sites:
            mesh.assumed.add("the data links decide each site's parent, whichever UISP names")
        for found, text in (
            (
                self._routers - self._customers,
                "sites with a device in the role 'gateway' are roots",
            ),
            (
                tops if len(tops) == 1 else set(),
                "the one site at the top of UISP's tree is the root",
            ),
        ):
            if found and not any(radio.is_gateway for radio in mesh.radios.values()):
                mesh.assumed.add(text)
                for node in found:
                    mesh.radios[node].is_gateway = True

    def link_to_parents(self) -> None:
        mesh = self._mesh
        mesh.lists_parents = True
        mesh.assumed.add("each site has a link to its parent, and a tower with none is a gateway")
        for node, record in self._sites.items():
            if parent := mesh.checked_id(record, "parent", self._parent_of(node) or node):
                if parent != node:
                    mesh.links.append(MeshLink(node, parent, record))
                else:
                    mesh.radios[node].is_gateway = node not in self._customers


def _radio_role(device: object) -> str | None:
    mode = (
        _text(device, "overview", "wirelessMode") or _text(device, "identification", "role") or ""
    )
    return next((role for role in ("ap", "sta") if mode.startswith(role)), None)
