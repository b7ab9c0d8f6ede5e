"""What each node should run, as a function of the ledger."""

import hashlib
import hmac
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import gcd, lcm

from slotwheel.model import Cell, CellEntry, Table
from slotwheel.service.core.ledger import Ledger, joined
from slotwheel.service.core.records import Offer
from slotwheel_agent.wire import entry_message
from slotwheel_api.v1.agent_pb2 import NodeConfig
from slotwheel_api.v1.schedule_pb2 import Entry

_NO_OFFER = Offer()


@dataclass(frozen=True, slots=True)
class Config:
    message: NodeConfig
    digest: bytes


def node_config(ledger: Ledger, node: str, assuming: Mapping[str, Offer] | None = None) -> Config:
    """The node's config as things stand, or as it would be if the offers `assuming` were taken."""
    network, assuming = ledger.network, assuming or {}
    own = assuming.get(node, _NO_OFFER)
    message = NodeConfig(
        node=node,
        slot_ns=network.slot_ns,
        guard_ns=network.guard_ns,
        half_duplex=network.is_half_duplex(node),
        cell=_messages(joined(ledger.entries(node), own.entries)),
        child_keys={child: _link_key(ledger, node, child) for child in network.children[node]},
    )
    if (parent := network.by_id[node].parent) is not None:
        message.parent = parent
        message.parent_endpoint = ledger.radio(parent).endpoint
        message.uplink_key = _link_key(ledger, parent, node)
        later = assuming[parent].entries if parent in assuming else cautious_entries(ledger, node)
        message.uplink.extend(_messages(_shares(joined(ledger.entries(parent), later), node)))
    contracts = {
        contract.sla.id: contract for contract in (*ledger.contracts_at(node), *own.contracts)
    }
    for name in sorted(contracts):
        for span in contracts[name].spans:
            if span.flow.node == node and span.until_slot != span.from_slot:
                message.sources.add(
                    sla=name,
                    device=span.flow.device,
                    rate_bits=span.flow.rate_bits,
                    burst_bits=span.flow.burst_bits,
                    deadline_slots=span.flow.deadline_slots,
                    from_slot=span.from_slot,
                    until_slot=span.until_slot,
                )
    return Config(message, hashlib.sha256(message.SerializeToString(deterministic=True)).digest())


def share(cell: Cell, sender: str) -> Cell:
    """The cell as one sender sees it: other senders' slots are idle."""
    if sender not in cell.table:
        return Cell(cell.parent)
    table = tuple(name if name == sender else None for name in cell.table)
    slices = cell.slices.get(sender)
    return Cell(cell.parent, table, {sender: slices} if slices else {})


def cautious_entries(ledger: Ledger, node: str) -> tuple[CellEntry, ...]:
    """What a node that gates itself runs while it cannot know whether its parent switched.

    It uses only slots that it holds either way. Empty if that costs it none of its old ones.
    """
    parent = ledger.network.by_id[node].parent
    if parent is None or parent not in ledger.offers or not ledger.radio(node).limits.gates_itself:
        return ()
    old = share(ledger.cell(parent), node)
    longest = min(
        ledger.network.table_limit(parent),
        ledger.radio(node).limits.longest_table_slots or ledger.network.table_limit(parent),
    )
    entries = tuple(
        CellEntry(
            entry.from_slot,
            Cell(parent, _common_slots(old.table, entry.cell.table, node, longest), old.slices),
        )
        for entry in ledger.offers[parent].entries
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


def _shares(entries: Iterable[CellEntry], sender: str) -> Iterable[CellEntry]:
    last = None
    for entry in entries:
        mine = share(entry.cell, sender)
        if mine != (last or Cell(mine.parent)):
            yield CellEntry(entry.from_slot, mine)
        last = mine


def _messages(entries: Iterable[CellEntry]) -> list[Entry]:
    return [entry_message(e.from_slot, e.cell.table, e.cell.slices) for e in entries]


def _link_key(ledger: Ledger, parent: str, child: str) -> str:
    link = f"{len(parent)}:{parent}{child}".encode()
    return hmac.digest(ledger.head.secret.encode(), link, "sha256")[:16].hex()
