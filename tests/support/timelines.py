"""Small histories of one SLA, `x`, written out entry by entry."""

from dataclasses import replace

import slotwheel
from slotwheel.model import (
    Cell,
    CellEntry,
    FlowSpan,
    Network,
    NetworkEntry,
    Node,
    Sla,
    Timeline,
)

SECOND = 10**9  # One slot. So an entry may keep to an earlier network for 10 slots.
NODES = (
    Node("core"),
    Node("east", "core", capacity_bps=100),
    Node("west", "core", capacity_bps=100, access_capacity_bps=100),
    Node("ap", "east", capacity_bps=100, access_capacity_bps=100),
    Node("ap2", "east", capacity_bps=100, access_capacity_bps=100),
)
NETWORK = Network(slot_ns=SECOND, nodes=NODES)
SLA = Sla("x", "ap", rate_bps=10, deadline_ns=6 * SECOND)


def but(name, network=NETWORK, **fields):
    nodes = tuple(replace(node, **fields) if node.id == name else node for node in network.nodes)
    return replace(network, nodes=nodes)


def entry(slot, parent, *table, bits=20):
    return CellEntry(slot, Cell(parent, table, {peer: {"x": bits} for peer in table if peer}))


def idle(slot, *parents):
    return [CellEntry(slot, Cell(parent)) for parent in parents]


def route(slot=0, bits=20):
    """The worst delay is 4 slots, and no node sends while it receives."""
    return [
        entry(slot, "ap", "x", None, bits=bits),
        entry(slot, "east", None, "ap", bits=bits),
        entry(slot, "core", "east", None, bits=bits),
    ]


def span(start=0, end=None, cut=False, **terms):
    return FlowSpan("x", start, end, replace(SLA, **terms), cut)


def history(cells, spans, *later, first=NETWORK):
    networks = (NetworkEntry(0, first), *(NetworkEntry(*each) for each in later))
    return Timeline(slot_ns=SECOND, cells=tuple(cells), flows=tuple(spans), networks=networks)


def faults(*parts, **more):
    proof = slotwheel.verify(history(*parts, **more))
    return [(each.kind, each.message) for each in proof.violations]


def kinds(*parts, **more):
    return [kind for kind, _ in faults(*parts, **more)]


FADED, MOVED = but("ap", capacity_bps=19), but("ap", parent="west")
BACKUP = [entry(110, "west", None, "ap"), entry(110, "core", "west", None)]
