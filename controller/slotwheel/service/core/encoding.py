"""Cells as messages and digests.

A root's cell lists every SLA of its tree, and a change leaves most senders' slices as they were.
So each sender is encoded and hashed once, for as long as its slices are the very same objects.
"""

import hashlib
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping
from functools import cached_property

import msgspec

from slotwheel.calculus.slots import only
from slotwheel.model import Cell, Sla, Table
from slotwheel.model.differences import difference
from slotwheel.service.core.records import Span
from slotwheel_agent.wire import numbered, sender_message
from slotwheel_api.v1.agent_pb2 import NodeConfig, Source
from slotwheel_api.v1.schedule_pb2 import Entry, Sender

# For each parent: enough for what is on the air, a migration's switches, and what is just past.
_KEPT = 24
# A sender with fewer slices than this is sent whole.
_LEAST_SLICES_FOR_A_PATCH = 16
_NO_SLICES: Mapping[str, int] = {}
_SORTED = msgspec.msgpack.Encoder(order="sorted", enc_hook=str)


def share(cell: Cell, sender: str) -> Cell:
    """The cell as one sender sees it: other senders' slots are idle."""
    if sender not in cell.table:
        return Cell(cell.parent)
    ways = (
        {sender: way[sender]} if way.get(sender) else {}
        for way in (cell.slices, cell.downlink_slices)
    )
    return Cell(cell.parent, only(cell.table, [sender]), *ways)


class EncodedSender:
    def __init__(self, name: str, up: Mapping[str, int], down: Mapping[str, int]) -> None:
        self.name, self.up, self.down = name, up, down
        self.digest = hashlib.sha256(_SORTED.encode((name, up, down))).digest()
        self._patch: tuple[bytes, Sender] | None = None

    @cached_property
    def whole(self) -> Sender:
        return sender_message(self.name, self.up, self.down)

    def against(self, base: "EncodedSender | None") -> Sender:
        """A patch for an agent that has `base`, where that is worth it."""
        if base is None or len(self.up) + len(self.down) < _LEAST_SLICES_FOR_A_PATCH:
            return self.whole
        if self._patch is None or self._patch[0] != base.digest:
            patch = sender_message(
                self.name, difference(base.up, self.up), difference(base.down, self.down)
            )
            patch.is_patch = True
            self._patch = base.digest, patch
        return self._patch[1]


class EncodedCell:
    def __init__(self, table: Table, senders: Mapping[str, EncodedSender]) -> None:
        self.senders = senders
        self._table = table
        self._shares: dict[str, EncodedCell] = {}
        self._numbers = numbered(table, list(senders))
        parts = _SORTED.encode(self._numbers), *(sender.digest for sender in senders.values())
        self.digest = hashlib.sha256(b"".join(parts)).digest()

    def share(self, sender: str) -> "EncodedCell":
        if sender not in self._shares:
            is_served = sender in self._table
            self._shares[sender] = (
                EncodedCell(only(self._table, [sender]), {sender: self.senders[sender]})
                if is_served
                else IDLE
            )
        return self._shares[sender]

    def fill(self, blank: Entry, base: "EncodedCell | None") -> None:
        known = base.senders if base else {}
        blank.table.extend(self._numbers)
        blank.senders.extend([each.against(known.get(name)) for name, each in self.senders.items()])


IDLE = EncodedCell((None,), {})


class Sources:
    """The SLAs whose devices are at one node. Its root's config lists their downlinks too."""

    def __init__(self, node: str, spans: Iterable[tuple[Sla, Span]]) -> None:
        self.node = node
        self.uplink: list[Source] = []
        self.downlink: list[Source] = []
        for sla, span in spans:
            flow = span.flow
            for sources, rate_bits, burst_bits in (
                (self.uplink, flow.rate_bits, flow.burst_bits),
                (self.downlink, flow.downlink_rate_bits, flow.downlink_burst_bits),
            ):
                if rate_bits and span.until_slot != span.from_slot:
                    source = Source(
                        sla=sla.id,
                        device=flow.device,
                        rate_bits=rate_bits,
                        burst_bits=burst_bits,
                        deadline_slots=flow.deadline_slots,
                        from_slot=span.from_slot,
                        until_slot=span.until_slot,
                        addresses=sla.addresses,
                        node=flow.node,
                        capacity_bps=sla.capacity_bps or 0,
                        held_until_slot=span.held_until_slot,
                    )
                    sources.append(source)
        listed = NodeConfig(downlink_sources=self.downlink).SerializeToString(deterministic=True)
        self.downlink_digest = hashlib.sha256(listed).digest()


class Encodings:
    def __init__(self) -> None:
        self._recent: dict[str, deque[tuple[Cell, EncodedCell]]] = defaultdict(
            lambda: deque(maxlen=_KEPT)
        )
        self._oldest: dict[str, tuple[bytes, int]] = {}

    def of(self, cell: Cell) -> EncodedCell:
        recent = self._recent[cell.parent]
        for known, encoded in recent:
            if known is cell:
                return encoded
        before, senders = recent[0][1].senders if recent else {}, {}
        for name in sorted({*cell.slices, *cell.downlink_slices, *filter(None, set(cell.table))}):
            up, down = (way.get(name) or _NO_SLICES for way in (cell.slices, cell.downlink_slices))
            old = before.get(name)
            is_same = old is not None and old.up is up and old.down is down
            senders[name] = old if old and is_same else EncodedSender(name, up, down)
        recent.appendleft((cell, EncodedCell(cell.table, senders)))
        return recent[0][1]

    def since(self, child: str, share: EncodedCell, slot: int) -> int:
        """The slot to give for the oldest share in a child's config, which begins in `slot`.

        It stays the same while the share does, so the config need not change with its siblings'.
        """
        known = self._oldest.get(child)
        if known is None or known[0] != share.digest or known[1] > slot:
            known = self._oldest[child] = share.digest, slot
        return known[1]

    def keep_only(self, parent: str, cells: tuple[Cell, ...]) -> None:
        """Let go of cells that are off the air, which may be large."""
        kept = [each for each in self._recent[parent] if any(each[0] is cell for cell in cells)]
        self._recent[parent] = deque(kept, maxlen=_KEPT)
