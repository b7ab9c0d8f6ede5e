"""What each node should run, as a function of the ledger."""

import hashlib
import hmac
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from math import gcd, lcm

from slotwheel.model import Cell, CellEntry, Table
from slotwheel.service.core.encoding import IDLE, share
from slotwheel.service.core.ledger import Ledger, joined
from slotwheel.service.core.records import Offer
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
    own, secret = assuming.get(node, _NO_OFFER), ledger.head.secret
    message = NodeConfig(
        node=node,
        slot_ns=network.slot_ns,
        guard_ns=network.guard_ns,
        half_duplex=network.is_half_duplex(node),
        child_keys={child: _link_key(secret, node, child) for child in network.children[node]},
    )
    for entry in joined(ledger.entries(node), own.entries):
        _fill(message.cell.add(), ledger.encodings.of(entry.cell).whole, entry.from_slot)
    if (parent := network.by_id[node].parent) is not None:
        message.parent = parent
        message.parent_endpoint = ledger.radio(parent).endpoint
        message.uplink_key = _link_key(secret, parent, node)
        later = assuming[parent].entries if parent in assuming else cautious_entries(ledger, node)
        last = IDLE
        for entry in joined(ledger.entries(parent), later):
            if (mine := ledger.encodings.of(entry.cell).share(node)) != last:
                _fill(message.uplink.add(), last := mine, entry.from_slot)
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


def shares_differ(ledger: Ledger, one: Cell, other: Cell, sender: str) -> bool:
    return ledger.encodings.of(one).share(sender) != ledger.encodings.of(other).share(sender)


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


def _fill(blank: Entry, entry: Entry, from_slot: int) -> None:
    blank.CopyFrom(entry)
    blank.from_slot = from_slot


@lru_cache(maxsize=2**16)
def _link_key(secret: str, parent: str, child: str) -> str:
    link = f"{len(parent)}:{parent}{child}".encode()
    return hmac.digest(secret.encode(), link, "sha256")[:16].hex()
