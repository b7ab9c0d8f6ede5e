"""What a node sends on each of its links, and when. No I/O and no clock.

An *egress* is this node's end of one link: toward its parent, or toward one child. It gets one of
taprio's traffic classes, and so one gate.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from slotwheel_agent.config import Entry, Link, NodeConfig, Source
from slotwheel_agent.drivers.taprio.interface import Interface
from slotwheel_agent.drivers.taprio.settings import Settings
from slotwheel_agent.drivers.taprio.windows import Port, Window, window

MANAGEMENT = "management:"
# A link that has lost its last grant waits this long before it opens for first contact, so that
# its SLAs' queues are gone by then.
_CONTACT_AFTER_NS = 2 * 10**9


@dataclass(frozen=True, slots=True)
class Grants:
    """From `from_slot` until the next, the gate is open for `window` in the slots marked True."""

    from_slot: int
    slots: tuple[bool, ...] = (False,)
    window: Window | None = None
    slices: Mapping[str, int] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Egress:
    peer: str
    is_uplink: bool
    # The node at the link's lower end.
    child: str
    mac: bytes
    rate_bps: int
    port: Port
    grants: tuple[Grants, ...]
    # Those that this node knows of, for this direction.
    sources: tuple[Source, ...]

    def grants_from(self, slot: int) -> tuple[Grants, ...]:
        begun = sum(grants.from_slot <= slot for grants in self.grants)
        return self.grants[max(0, begun - 1) :]


def gated_peers(config: NodeConfig, settings: Settings) -> list[str]:
    """The parent, and then the children that this node sends to."""
    sent_to = {peer for entry in config.cell for peer, own in entry.downlink_slices.items() if own}
    known = {*config.child_keys, *config.links} - {config.parent or ""}
    if not config.links and not config.child_keys:
        # A config that was not made by a controller may not list its links.
        known = sent_to - {source.device for source in (*config.sources, *config.downlink_sources)}
    # A relay's `interface` is first of all its uplink, so its children may well be elsewhere.
    all_are_here = config.parent is None and bool(settings.interface)
    children = [c for c in sorted(known) if all_are_here or c in sent_to or c in settings.peers]
    return children if config.parent is None else [config.parent, *children]


def egresses(
    config: NodeConfig, settings: Settings, name: str, interface: Interface
) -> list[Egress]:
    """Those on the interface called `name`, with the uplink first."""
    peers = [p for p in gated_peers(config, settings) if settings.peer(p).interface == name]
    # A full-duplex relay may have to send up and down at once.
    sharing = 2 if config.parent in peers and len(peers) > 1 and not config.half_duplex else 1
    port = Port(interface.speed_bps // sharing, 8 * interface.frame_bytes)
    return [_egress(config, settings, peer, port) for peer in peers]


def _egress(config: NodeConfig, settings: Settings, peer: str, port: Port) -> Egress:
    is_uplink = peer == config.parent
    child = config.node if is_uplink else peer
    link = config.links.get(peer, Link(port.speed_bps, port.speed_bps))
    grants = [
        _grants(config, entry, child, link, port)
        for entry in (config.uplink if is_uplink else config.cell)
    ]
    # A parent must answer ARP even if it sends nothing else.
    if settings.management or not is_uplink:
        grants = list(_with_contact(grants, config.slot_ns))
    return Egress(
        peer=peer,
        is_uplink=is_uplink,
        child=child,
        mac=settings.peer(peer).mac,
        rate_bps=min(
            port.speed_bps, link.capacity_bps if is_uplink else link.downlink_capacity_bps
        ),
        port=port,
        grants=tuple(grants),
        sources=config.sources if is_uplink else config.downlink_sources,
    )


def _grants(config: NodeConfig, entry: Entry, child: str, link: Link, port: Port) -> Grants:
    up, down = entry.slices.get(child, {}), entry.downlink_slices.get(child, {})
    is_down = child != config.node
    found = window(config, link, port, sum(up.values()), sum(down.values()), down=is_down)
    if found is None or child not in entry.table:
        return Grants(entry.from_slot)
    slices = {sla: bits for sla, bits in (down if is_down else up).items() if bits}
    return Grants(entry.from_slot, tuple(name == child for name in entry.table), found, slices)


def _with_contact(listed: Sequence[Grants], slot_ns: int) -> Iterator[Grants]:
    """Open the gate while the link has no grant, and only management has a queue behind it."""
    granted = [number for number, grants in enumerate(listed) if grants.window]
    if all(sla.startswith(MANAGEMENT) for grants in listed for sla in grants.slices):
        yield Grants(-1, (True,), Window(0, slot_ns))
    if granted:
        yield from listed[granted[0] : granted[-1] + 2]
        for idle in listed[granted[-1] + 1 : granted[-1] + 2]:
            later = idle.from_slot + -(-_CONTACT_AFTER_NS // slot_ns)
            yield Grants(later, (True,), Window(0, slot_ns))
