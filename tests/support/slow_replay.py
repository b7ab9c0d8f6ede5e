"""The model's rules, bit by bit and slot by slot. It is the reference that `verify` must match."""

from collections import deque
from itertools import pairwise


def worst_delay(network, flow, entries, start, until, *, burst_slot=None, patience=400):
    """The delay of a source that is silent before `burst_slot` and greedy from then on."""
    links = list(pairwise((flow.device, *network.routes[flow.node])))
    queues = [deque() for _ in links]
    first = start if burst_slot is None else burst_slot
    worst = 0
    for slot in range(first, until + patience):
        if slot < until:
            queues[0].append([slot, flow.burst_bits if slot == first else flow.rate_bits])
        elif not any(queues):
            return worst
        for hop, (sender, parent) in reversed(list(enumerate(links))):
            on_air = [e.cell for e in entries if e.cell.parent == parent and e.from_slot <= slot]
            if not on_air or on_air[-1].table[slot % len(on_air[-1].table)] != sender:
                continue
            room = on_air[-1].slices.get(sender, {}).get(flow.id, 0)
            while room and queues[hop]:
                born, bits = queues[hop][0]
                moved = min(bits, room)
                room -= moved
                queues[hop][0][1] -= moved
                if moved == bits:
                    queues[hop].popleft()
                if hop + 1 < len(links):
                    queues[hop + 1].append([born, moved])
                else:
                    worst = max(worst, slot - born + 1)
    return None
