"""Puts a timeline on the emulator's air, in virtual time."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from slotwheel.model import Flow, Network, Timeline
from slotwheel_agent.config import Entry, NodeConfig, Source


def node_configs(network: Network, timeline: Timeline, flows: Sequence[Flow]) -> list[NodeConfig]:
    """Each node's whole life, parents first. `flows[i]` are the terms of `timeline.flows[i]`."""
    cells: defaultdict[str, list[Entry]] = defaultdict(list)
    for entry in sorted(timeline.cells, key=lambda entry: entry.from_slot):
        cells[entry.cell.parent].append(Entry(entry.from_slot, entry.cell.table, entry.cell.slices))
    sources: defaultdict[str, list[Source]] = defaultdict(list)
    for flow, span in zip(flows, timeline.flows, strict=True):
        terms = (flow.rate_bits, flow.burst_bits, flow.deadline_slots)
        source = Source(flow.id, flow.device, *terms, span.from_slot, span.until_slot)
        sources[flow.node].append(source)
    return [
        NodeConfig(
            node=node,
            slot_ns=network.slot_ns,
            half_duplex=network.is_half_duplex(node),
            cell=tuple(cells[node]),
            sources=tuple(sources[node]),
            parent=network.by_id[node].parent,
        )
        for node in network.top_down
    ]


def traffic_spans(changes: Iterable[tuple[int, int]], slots: int) -> list[range]:
    """When sources send, given the slots in which each change begins and ends.

    They start half of `slots` before a change, so that it meets full queues, and go on for `slots`
    after it. Batches an hour apart then cost no more than batches a second apart.
    """
    spans: list[range] = []
    for begins, ends in sorted(changes):
        start, stop = max(0, begins - slots // 2), ends + slots
        if spans and start <= spans[-1].stop:
            start, stop = spans[-1].start, max(stop, spans.pop().stop)
        spans.append(range(start, stop))
    return spans
