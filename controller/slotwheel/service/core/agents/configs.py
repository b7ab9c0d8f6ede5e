"""What each node should run, as a function of the ledger."""

import hashlib
import hmac
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import gcd, lcm

from slotwheel.model import Backup, Cell, CellEntry, Network, Node, Table
from slotwheel.service.core.encoding import IDLE, EncodedCell, Sources, share
from slotwheel.service.core.ledger import Ledger, joined
from slotwheel.service.core.records import Contract, Move, Proposal
from slotwheel_agent.fencing import Mark, marked
from slotwheel_api.v1.agent_pb2 import Link, NodeConfig

_NO_PROPOSAL = Proposal()


# A cell from one slot on.
_Entries = tuple[tuple[int, EncodedCell], ...]


@dataclass(frozen=True, slots=True)
class Config:
    """`rest` is all of a node's config but what may be sent as patches."""

    rest: NodeConfig
    cell: _Entries
    uplink: _Entries
    # By the node where they end.
    downlinks: Mapping[str, Sources]
    digest: bytes

    @property
    def slices(self) -> int:
        senders = (s for _, each in (*self.cell, *self.uplink) for s in each.senders.values())
        return sum([len(sender.up) + len(sender.down) for sender in senders])

    def fill(self, blank: NodeConfig, base: "Config | None" = None) -> None:
        blank.CopyFrom(self.rest)
        before = base.downlinks if base else {}
        for node, own in self.downlinks.items():
            if node not in before or before[node].downlink_digest != own.downlink_digest:
                blank.downlink_sources.extend(own.downlink)
                blank.patched_downlinks.extend([node] if base else [])
        blank.patched_downlinks.extend(sorted(before.keys() - self.downlinks.keys()))
        for messages, entries, known in (
            (blank.cell, self.cell, base.cell if base else ()),
            (blank.uplink, self.uplink, base.uplink if base else ()),
        ):
            for slot, encoded in entries:
                encoded.fill(messages.add(from_slot=slot), known[-1][1] if known else None)


def node_config(
    ledger: Ledger, node: str, assuming: Mapping[str, Proposal] | None = None
) -> Config:
    """The node's config as things stand, or else if the proposals `assuming` were taken."""
    network, assuming = ledger.network, assuming or {}
    own, secret = assuming.get(node, _NO_PROPOSAL), ledger.head.secret
    message = NodeConfig(
        node=node,
        slot_ns=network.slot_ns,
        guard_ns=network.guard_ns,
        half_duplex=network.is_half_duplex(node),
        child_keys={child: link_key(secret, node, child) for child in network.children[node]},
        turnaround_ns=network.turnaround_ns,
        uplink_share=network.uplink_share or 0,
        whole_packets=network.whole_packets,
        packet_size_bits=network.packet_size_bits,
    )
    _add_links(message, ledger)
    if (move := ledger.head.move) is not None:
        _add_move(message, ledger.network, move)
    entries = joined(ledger.entries(node), own.entries)
    cell = tuple((entry.from_slot, ledger.encodings.of(entry.cell)) for entry in entries)
    uplink: list[tuple[int, EncodedCell]] = []
    if (parent := network.by_id[node].parent) is not None:
        message.parent = parent
        message.parent_endpoint = ledger.radio(parent).endpoint
        message.uplink_key = link_key(secret, parent, node)
        later = assuming[parent].entries if parent in assuming else cautious_entries(ledger, node)
        for number, entry in enumerate(joined(ledger.entries(parent), later)):
            mine = ledger.encodings.of(entry.cell).share(node)
            if mine.digest != (uplink[-1][1] if uplink else IDLE).digest:
                is_oldest = not number and bool(ledger.entries(parent))
                slot = (
                    ledger.encodings.since(node, mine, entry.from_slot)
                    if is_oldest
                    else entry.from_slot
                )
                uplink.append((slot, mine))
    here = _sources_at(ledger, node, own.contracts)
    message.sources.extend(here.uplink)
    listed = [here, *(_downlinks_below(ledger, node) if parent is None else ())]
    downlinks = {each.node: each for each in listed if each.downlink}
    return _sealed(ledger, message, cell, tuple(uplink), downlinks)


def idle_config(ledger: Ledger, node: str, parent: str) -> Config:
    """For a node that was removed. It keeps a parent, since a root's radio may send at will."""
    network = ledger.network
    message = NodeConfig(node=node, slot_ns=network.slot_ns, guard_ns=network.guard_ns)
    message.parent = parent
    return _sealed(ledger, message, (), (), {})


def _sealed(
    ledger: Ledger,
    message: NodeConfig,
    cell: _Entries,
    uplink: _Entries,
    downlinks: Mapping[str, Sources],
) -> Config:
    digest = hashlib.sha256(message.SerializeToString(deterministic=True))
    for listed in (cell, uplink):
        digest.update(repr([(slot, encoded.digest) for slot, encoded in listed]).encode())
    digest.update(b"".join([each.downlink_digest for each in downlinks.values()]))
    senders = (s for _, last in (*cell[-1:], *uplink[-1:]) for s in last.senders.values())
    mark = Mark(ledger.head.identity, any(sender.up or sender.down for sender in senders))
    return Config(message, cell, uplink, downlinks, marked(digest.digest(), mark))


def _add_links(message: NodeConfig, ledger: Ledger) -> None:
    network, name, secret = ledger.network, message.node, ledger.head.secret
    node = network.by_id[name]
    ends = {child: network.by_id[child] for child in network.children[name]}
    for peer, lower in (ends | ({node.parent: node} if node.parent else {})).items():
        _fill_link(message.links[peer], network, lower)
    if node.access_capacity_bps:
        message.access.capacity_bps = node.access_capacity_bps
        down_bps = node.access_downlink_capacity_bps or node.access_capacity_bps
        message.access.downlink_capacity_bps = down_bps
        message.access.loss = network.access_loss(name)
    for backup in node.backups:
        spare = message.spare_parents[backup.parent]
        spare.endpoint = ledger.radio(backup.parent).endpoint
        spare.key = link_key(secret, backup.parent, name)
    for child in network.spare_children.get(name, ()):
        message.spare_child_keys[child] = link_key(secret, name, child)


def _add_move(message: NodeConfig, network: Network, move: Move) -> None:
    node, old_parent = move.old_route[:2]
    if message.node not in (*move.old_route, *network.routes[node]):
        return
    message.move.slot = move.slot
    message.move.old_route.extend(move.old_route)
    message.move.new_route.extend(network.routes[node])
    message.move.nodes.extend(name for name in network.top_down if node in network.routes[name])
    if peer := {node: old_parent, old_parent: node}.get(message.node):
        link = next(each for each in network.by_id[node].backups if each.parent == old_parent)
        _fill_link(message.links[peer], network, link)


def _fill_link(blank: Link, network: Network, link: Node | Backup) -> None:
    blank.capacity_bps = link.capacity_bps or 0
    blank.downlink_capacity_bps = link.downlink_capacity_bps or blank.capacity_bps
    blank.loss = network.loss if link.loss is None else link.loss


def _sources_at(ledger: Ledger, node: str, proposed: Sequence[Contract] = ()) -> Sources:
    if proposed or node not in ledger.sources:
        contracts = {c.sla.id: c for c in (*ledger.contracts_at(node), *proposed)}
        spans = ((c.sla, span) for _, c in sorted(contracts.items()) for span in c.spans)
        found = Sources(node, (each for each in spans if ledger.ends_of(each[1].flow)[0] == node))
        if proposed:
            return found
        ledger.sources[node] = found
    return ledger.sources[node]


def _downlinks_below(ledger: Ledger, root: str) -> list[Sources]:
    routes = ledger.network.routes
    nodes = (node for node in ledger.nodes_with_downlink() if node != root and node in routes)
    return [ledger.sources.get(n) or _sources_at(ledger, n) for n in nodes if routes[n][-1] == root]


def shares_differ(ledger: Ledger, one: Cell, other: Cell, sender: str) -> bool:
    mine, theirs = (ledger.encodings.of(cell).share(sender) for cell in (one, other))
    return mine.digest != theirs.digest


def cautious_entries(ledger: Ledger, node: str) -> tuple[CellEntry, ...]:
    """What a node that gates itself runs while it cannot know whether its parent switched.

    It uses only slots that it holds either way. Empty if that costs it none of its old ones.
    """
    parent = ledger.network.by_id[node].parent
    if (
        parent is None
        or parent not in ledger.proposals
        or not ledger.radio(node).limits.gates_itself
    ):
        return ()
    old = share(ledger.cell(parent), node)
    longest = min(
        ledger.network.table_limit(parent),
        ledger.radio(node).limits.longest_table_slots or ledger.network.table_limit(parent),
    )
    entries = tuple(
        CellEntry(
            entry.from_slot,
            Cell(
                parent,
                _common_slots(old.table, entry.cell.table, node, longest),
                old.slices,
                old.downlink_slices,
            ),
        )
        for entry in ledger.proposals[parent].entries
    )
    held = old.table.count(node)
    unharmed = all(
        entry.cell.table.count(node) * len(old.table) == held * len(entry.cell.table)
        for entry in entries
    )
    return () if unharmed else entries


def _common_slots(old: Table, new: Table, sender: str, longest: int) -> Table:
    length = lcm(len(old), len(new))
    if length > longest:
        length = len(old)
    # A position of the result meets every position of `new` that equals it modulo `step`.
    step = gcd(length, len(new))
    kept = [all(name == sender for name in new[phase::step]) for phase in range(step)]
    return tuple(old[slot % len(old)] if kept[slot % step] else None for slot in range(length))


@lru_cache(maxsize=2**16)
def link_key(secret: str, parent: str, child: str) -> str:
    link = f"{len(parent)}:{parent}{child}".encode()
    return hmac.digest(secret.encode(), link, "sha256")[:16].hex()
