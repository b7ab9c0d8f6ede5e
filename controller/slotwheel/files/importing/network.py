"""Make a network of a forest, filling in what the file does not say and noting that it did not."""

from collections.abc import Mapping
from dataclasses import dataclass

from slotwheel.collector import collector_paused
from slotwheel.files.importing.forest import Forest, Uplink, cut_to_forest
from slotwheel.files.importing.mesh import Choices, Mesh, Note, Standing
from slotwheel.files.importing.sites import Site
from slotwheel.model import InputError, Network, Node
from slotwheel.model.network import Duplex
from slotwheel.model.units import format_rate, format_time
from slotwheel.model.wording import quoted

_USUAL_SLOT_NS = 125_000
_LOSSY_DELIVERY = 1 / 1.1


@dataclass(frozen=True, kw_only=True)
class Imported:
    """`radios` lists the radios of each node that is not simply one radio of the same name."""

    network: Network
    radios: Mapping[str, tuple[str, ...]]
    assumed: tuple[Note, ...]
    left_out: tuple[Note, ...]


@collector_paused()
def to_network(mesh: Mesh, choices: Choices) -> Imported:
    forest = cut_to_forest(mesh, choices)
    _check_units(mesh, choices)
    nodes = _nodes(mesh, forest, choices)
    if forest.spares:
        mesh.left_out.add("spare links, as each node keeps only its best path", *forest.spares)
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
    rates = {node: _rates(mesh, uplink, choices) for node, uplink in uplinks.items()}
    if unknown := [uplinks[node].link for node in uplinks if rates[node] is None]:
        mesh.source.fail(
            f"the file states no capacity for {len(unknown):,} of the links used, such as"
            f" {unknown[0]}; give one, as in --capacity 1Gbps --access-capacity 200Mbps"
        )
    capacities = {node: _one_rate(mesh, node, *both) for node, both in rates.items() if both}
    slowest = min(capacities.values())
    for uplink in uplinks.values():
        _note_doubts(mesh, uplink)
    return tuple(
        Node(
            node,
            uplink.parent if uplink else None,
            capacity_bps=capacities.get(node),
            access_capacity_bps=_access_bps(mesh, forest.sites[node], choices, slowest),
            duplex=None if choices.duplex else forest.sites[node].duplex,
        )
        for node, uplink in forest.uplinks.items()
    )


def _rates(mesh: Mesh, uplink: Uplink, choices: Choices) -> tuple[int, int] | None:
    """The link's capacity toward the parent, and back. None if nothing gives the first."""
    link = uplink.link
    up, down = link.capacities.up_and_down(b_is_parent=link.b == uplink.parent)
    if up is None:
        if choices.capacity_bps is None:
            return None
        up = min(choices.capacity_bps, down or choices.capacity_bps)
        what = "links with no stated capacity" if down is None else "uplinks with none stated"
        mesh.assumed.add(f"{what} carry {format_rate(up)}, from --capacity", link)
    elif down is None:
        mesh.assumed.add("links with no stated downlink carry as much down as up", link)
    return up, down or up


def _one_rate(mesh: Mesh, node: str, up: int, down: int) -> int:
    if up != down:
        text = "links that are slower one way have the lower capacity both ways"
        mesh.assumed.add(text, f"{node} ({format_rate(up)} up, {format_rate(down)} down)")
    return min(up, down)


def _note_doubts(mesh: Mesh, uplink: Uplink) -> None:
    link = uplink.link
    if link.standing is not Standing.SOUND:
        mesh.assumed.add(f"links {link.flaw} are used where there is no other path", link)
    if link.is_wired:
        mesh.assumed.add("wired links between sites take slots, as radio links do", link)
    if (link.delivery or 1) < _LOSSY_DELIVERY:
        text = "links with an ETX above 1.1, or a quality below 91%, lose nothing at their capacity"
        mesh.assumed.add(text, link)


def _access_bps(mesh: Mesh, site: Site, choices: Choices, slowest: int) -> int | None:
    if (stated := site.access.lowest) is not None:
        if not stated:
            mesh.assumed.add("no device attaches where the access capacity is zero", site.id)
        return stated or None
    if choices.access_capacity_bps is None and (limit := site.limit.lowest):
        text = "devices may attach at their node's own rate; set another with --access-capacity"
        mesh.assumed.add(text, site.id)
        return limit
    rate = choices.access_capacity_bps or slowest
    origin = "from --access-capacity"
    if choices.access_capacity_bps is None:
        origin = "as the slowest link does; set it with --access-capacity"
    text = f"devices may attach at an access capacity of {format_rate(rate)}, {origin}"
    mesh.assumed.add(text, site.id)
    return rate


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
