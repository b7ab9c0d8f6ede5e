"""Make a network of a forest, filling in what the file does not say and noting that it did not."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import ceil

from slotwheel.collector import collector_paused
from slotwheel.files.importing.forest import Forest, MeshUplink, cut_to_forest
from slotwheel.files.importing.links import is_too_lossy
from slotwheel.files.importing.mesh import Choices, Mesh, MeshLink, Remark, Standing, least
from slotwheel.files.importing.sites import Site
from slotwheel.model import Backup, InputError, Network, Node
from slotwheel.model.limits import MAX_BACKUPS, MAX_LOSS
from slotwheel.model.network import Duplex
from slotwheel.model.units import format_rate, format_time
from slotwheel.model.wording import quoted

_USUAL_SLOT_NS = 125_000
_LOSS_STEPS = 10_000


@dataclass(frozen=True, kw_only=True)
class Imported:
    """`radios` lists the radios of each node that is not simply one radio of the same name."""

    network: Network
    radios: Mapping[str, tuple[str, ...]]
    assumed: tuple[Remark, ...]
    left_out: tuple[Remark, ...]

    @property
    def without_backup(self) -> list[str]:
        return [node.id for node in self.network.nodes if node.parent and not node.backups]


@collector_paused()
def to_network(mesh: Mesh, choices: Choices) -> Imported:
    forest = cut_to_forest(mesh, choices)
    _check_units(mesh, choices)
    nodes = _nodes(mesh, forest, choices)
    try:
        network = Network(
            slot_ns=_slot_ns(mesh, choices),
            duplex=_duplex(mesh, choices),
            packet_size_bits=choices.packet_size_bits,
            nodes=nodes,
        )
    except InputError as error:
        mesh.source.fail(str(error))
    radios = {node: tuple(r.id for r in forest.sites[node].radios) for node in network.top_down}
    return Imported(
        network=network,
        radios={node: members for node, members in radios.items() if members != (node,)},
        assumed=mesh.assumed.all(),
        left_out=mesh.left_out.all(),
    )


def _check_units(mesh: Mesh, choices: Choices) -> None:
    for record, key, text, is_access in mesh.unitless:
        if choices.access_capacity_bps if is_access else choices.capacity_bps:
            mesh.left_out.add(f"values of {quoted(key)} that have no unit", text)
        else:
            flag = "--access-capacity" if is_access else "--capacity"
            advice = f"write it as in 100Mbps, name the column {key}_mbps, or give {flag}"
            mesh.source.complain(record, key, f"{quoted(text)} has no unit; {advice}")
    mesh.source.finish()


def _nodes(mesh: Mesh, forest: Forest, choices: Choices) -> tuple[Node, ...]:
    uplinks = {node: uplink for node, uplink in forest.uplinks.items() if uplink}
    if unknown := [each.link for each in uplinks.values() if not _is_rated(each, choices)]:
        mesh.source.fail(
            f"the file states no capacity for {len(unknown):,} of the links used, such as"
            f" {unknown[0]}; give one, as in --capacity 1Gbps --access-capacity 200Mbps"
        )
    rates = {node: _rates(mesh, uplink, choices) for node, uplink in uplinks.items()}
    slowest = min(map(min, rates.values()))
    backups = _backups(mesh, forest, choices)
    nodes = []
    for node, uplink in forest.uplinks.items():
        own = _own_link(mesh, uplink, *rates[node]) if uplink else None
        access_up, access_down = _access_rates(mesh, forest.sites[node], choices, slowest)
        nodes.append(
            Node(
                node,
                own.parent if own else None,
                capacity_bps=own.capacity_bps if own else None,
                downlink_capacity_bps=own.downlink_capacity_bps if own else None,
                loss=own.loss if own else None,
                access_capacity_bps=access_up,
                access_downlink_capacity_bps=None if access_down == access_up else access_down,
                duplex=None if choices.duplex else forest.sites[node].duplex,
                backups=backups.get(node, ()),
            )
        )
    return tuple(nodes)


def _stated(uplink: MeshUplink) -> tuple[int | None, int | None]:
    return uplink.link.capacities.up_and_down(b_is_parent=uplink.link.b == uplink.parent)


def _is_rated(uplink: MeshUplink, choices: Choices) -> bool:
    return bool(choices.capacity_bps or _stated(uplink)[0])


def _rates(mesh: Mesh, uplink: MeshUplink, choices: Choices) -> tuple[int, int]:
    """A rated link's capacity toward the parent, and back."""
    up, down = _stated(uplink)
    if up is None:
        up = least(choices.capacity_bps, down) or 0
        what = "links with no stated capacity" if down is None else "uplinks with none stated"
        mesh.assumed.add(f"{what} carry {format_rate(up)}, from --capacity", uplink.link)
    elif down is None:
        mesh.assumed.add("links with no stated downlink carry as much down as up", uplink.link)
    return up, down or up


def _own_link(mesh: Mesh, uplink: MeshUplink, up: int, down: int) -> Backup:
    link = uplink.link
    if link.standing is not Standing.SOUND:
        mesh.assumed.add(f"links {link.flaw} are used where there is no other path", link)
    if is_too_lossy(link):
        share = (link.delivery or 1) / (1 - MAX_LOSS)
        up, down = max(1, int(up * share)), max(1, int(down * share))
        mesh.assumed.add(
            f"links that lose more than the limit of {MAX_LOSS:.0%} get that loss, and a capacity"
            " cut to make up the rest; mend them before you promise a deadline across them",
            link,
        )
    return _link_terms(mesh, uplink, up, down)


def _link_terms(mesh: Mesh, uplink: MeshUplink, up: int, down: int) -> Backup:
    """A `Backup` has all the fields of a link, so it serves for a node's own link too."""
    link = uplink.link
    if link.is_wired:
        mesh.assumed.add("wired links between sites take slots, as radio links do", link)
    if loss := _loss(link):
        mesh.assumed.add("a link's measured quality gives the share of grants that it loses", link)
    downlink = None if down == up else down
    return Backup(uplink.parent, capacity_bps=up, downlink_capacity_bps=downlink, loss=loss or None)


def _loss(link: MeshLink) -> float:
    """Rounded up, though not for the error of a float: 1 - 0.9 * 0.9 is 19%."""
    steps = ceil(round((1 - (link.delivery or 1)) * _LOSS_STEPS, 6))
    return min(steps / _LOSS_STEPS, MAX_LOSS)


def _backups(mesh: Mesh, forest: Forest, choices: Choices) -> dict[str, tuple[Backup, ...]]:
    backups = {}
    why_not: dict[int, str] = {}
    used = set()
    for node, others in forest.others.items():
        kept: list[Backup] = []
        for other in others:
            if fault := _backup_fault(other, choices, len(kept)):
                why_not[id(other.link)] = fault
            else:
                kept.append(_link_terms(mesh, other, *_rates(mesh, other, choices)))
                used.add(id(other.link))
                if other.link.standing is Standing.RESERVE:
                    mesh.assumed.add(f"links {other.link.flaw} serve as backups", other.link)
        backups[node] = tuple(kept)
    for link in forest.spares:
        if id(link) not in used:
            fault = why_not.get(id(link), "that give no node another way to a root")
            mesh.left_out.add(f"spare links {fault}", link)
    return backups


def _backup_fault(other: MeshUplink, choices: Choices, better: int) -> str | None:
    if other.link.standing >= Standing.DOUBTFUL:
        return other.link.flaw
    if not _is_rated(other, choices):
        return "with no stated capacity, which --capacity would make backups"
    return f"past a node's best {MAX_BACKUPS}" if better == MAX_BACKUPS else None


def _access_rates(
    mesh: Mesh, site: Site, choices: Choices, slowest: int
) -> tuple[int | None, int | None]:
    up, down = site.access.up_and_down()
    if 0 in (up, down):
        mesh.assumed.add("no device attaches where the access capacity is zero", site.id)
        return None, None
    if up:
        return up, down
    if choices.access_capacity_bps is None and site.limit.lowest:
        text = "devices may attach at their node's own rate; set another with --access-capacity"
        mesh.assumed.add(text, site.id)
        own_up, own_down = site.limit.up_and_down()
        return own_up or least(own_down, slowest), down or own_down
    rate = least(choices.access_capacity_bps or slowest, down) or 0
    origin = "from --access-capacity"
    if rate == down:
        origin = "as their downlink does"
    elif choices.access_capacity_bps is None:
        origin = "as the slowest link does; set it with --access-capacity"
    text = f"devices may attach at an access capacity of {format_rate(rate)}, {origin}"
    mesh.assumed.add(text, site.id)
    return rate, down


def _slot_ns(mesh: Mesh, choices: Choices) -> int:
    if choices.slot_ns is None:
        mesh.assumed.add(f"a slot is {format_time(_USUAL_SLOT_NS)}; set it with --slot")
    return choices.slot_ns or _USUAL_SLOT_NS


def _duplex(mesh: Mesh, choices: Choices) -> Duplex:
    if choices.duplex is not None:
        return choices.duplex
    if mesh.duplex == "half":
        mesh.assumed.add("nodes are half duplex, as such radios are; set it with --duplex")
        return "half"
    mesh.assumed.add("nodes can send and receive at once; if not, give --duplex half")
    return "full"
