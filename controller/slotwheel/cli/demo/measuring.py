"""What each SLA's data met with, from the records that the agents write as they stop."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from slotwheel.cli.output.measured import Measured
from slotwheel.model import Flow
from slotwheel_agent.emulator.tally import Tally


def measure(
    flows: Sequence[Flow], records: Iterable[Path], cut_off: Mapping[str, tuple[int, int]]
) -> list[Measured]:
    """Whatever entered and did not arrive is lost, even if no node knows that it lost it.

    The exception is what an outage took from the SLAs that it cut off. For each of those, `cut_off`
    has the bits that it dropped at other times, up and down.
    """
    read = [json.loads(path.read_bytes()) for path in records]
    up, down = (_add_up(record[key] for record in read) for key in ("slas", "downlink"))
    for flow in flows:
        for way, tally in enumerate((up[flow.id], down[flow.id])):
            missing = tally.entered_bits - tally.delivered_bits
            tally.lost_bits = cut_off[flow.id][way] if flow.id in cut_off else missing
            tally.cut_off_bits = max(0, missing - tally.lost_bits)
    return [Measured(f.id, f.node, f.deadline_slots, up[f.id], down[f.id]) for f in flows]


def _add_up(nodes: Iterable[Mapping[str, Mapping[str, int]]]) -> defaultdict[str, Tally]:
    sums: defaultdict[str, Tally] = defaultdict(Tally)
    for node in nodes:
        for sla, counts in node.items():
            sums[sla] += Tally(**counts)
    return sums
