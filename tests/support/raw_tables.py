"""The best plan among all short tables and all slices, with `verify` as the only judge."""

from fractions import Fraction
from functools import cache
from itertools import product

from tests.support.proofs import verify_cells
from tests.support.small_worlds import links_of, lone_cells


def best_utility(network, flows, longest):
    (root,) = network.roots
    routes = {flow.id: links_of(network, flow) for flow in flows}

    def tables(node):
        senders = {s for route in routes.values() for s, parent, _ in route if parent == node}
        # An idle slot helps only a half-duplex node, and its parent.
        idle = [None] if network.duplex == "half" or not senders else []
        entries = [*sorted(senders), *idle]
        return [t for length in range(1, longest + 1) for t in product(entries, repeat=length)]

    def on_time(flow, slots, slices):
        cells = lone_cells(network, flow, slots, slices)
        return verify_cells(network, [flow], cells, exact=False).ok

    @cache
    def least_slices(flow, slots):
        most = [bits for _, _, bits in routes[flow.id]]
        if not all(map(any, slots)) or not on_time(flow, slots, most):
            return []
        found = []
        for slices in product(*(range(1, bits + 1) for bits in most)):
            wasteful = any(all(map(int.__le__, other, slices)) for other in found)
            if not wasteful and on_time(flow, slots, slices):
                found.append(slices)
        return found

    def best_subset(options, used):
        if not options:
            return 0
        (flow, choices), *rest = options
        best = best_subset(rest, used)
        for slices in choices:
            route = routes[flow.id]
            more = {s: used.get(s, 0) + bits for (s, _, _), bits in zip(route, slices, strict=True)}
            if all(more[sender] <= bits for sender, _, bits in route):
                best = max(best, Fraction(flow.utility) + best_subset(rest, used | more))
        return best

    @cache
    def best_branch(top, top_slots):
        """SLAs behind different senders of the root meet only in the root's table."""
        behind = [flow for flow in flows if routes[flow.id][-1][0] == top]
        cells = sorted({parent for flow in behind for _, parent, _ in routes[flow.id][:-1]})
        best = 0
        for choice in product(*map(tables, cells)):
            table = dict(zip(cells, choice, strict=True))
            options = []
            for flow in behind:
                lower = routes[flow.id][:-1]
                slots = [tuple(entry == s for entry in table[parent]) for s, parent, _ in lower]
                options.append((flow, least_slices(flow, (*slots, top_slots))))
            best = max(best, best_subset(options, {}))
        return best

    return max(
        sum(best_branch(top, tuple(entry == top for entry in table)) for top in set(table) - {None})
        for table in tables(root)
    )
