"""A seeded simulation of one SLA on links that lose grants. It shares nothing with `verify`."""

import numpy as np


def simulated_delays(links, rate_bits, burst_bits, slots, seed):
    """The delay of the last bit of each burst, from a source that sends them as often as it may.

    `links` are (table, slice, loss) in the order of travel, where a table says which slots are the
    link's. A lost grant moves nothing, and its data stays at the head of the queue.
    """
    rng = np.random.default_rng(seed)
    apart = -(-burst_bits // rate_bits)
    offered = arrived = (np.arange(slots) // apart + 1) * burst_bits
    for table, slice_bits, loss in links:
        granted = np.resize(np.array(table, bool), slots) & (rng.random(slots) >= loss)
        capacity = np.cumsum(granted * slice_bits)
        departed = capacity + np.minimum.accumulate(np.minimum(arrived - capacity, 0))
        arrived = np.concatenate(([0], departed[:-1]))
    born = np.arange(0, slots * 9 // 10, apart)
    return departed.searchsorted(offered[born]) - born + 1
