"""Ways to share an SLA's deadline among its burst and the links of its route."""

from collections.abc import Iterator, Sequence

from slotwheel.model import Flow, Network
from slotwheel.switching.backlog import UNIT, steady_wait
from slotwheel.switching.claims import Claim, Link, burst_slots
from slotwheel.switching.draft import Draft
from slotwheel.switching.room import takes_turns


def reservations(draft: Draft, flow: Flow) -> Iterator[int]:
    """The bits a slot to reserve, the likeliest first. More of them shorten the burst's wait."""
    if flow.burst_bits <= flow.rate_bits:
        yield flow.rate_bits
        return
    links = draft.route(flow)
    most = max(0, flow.deadline_slots - len(links))
    spare = max(0, flow.deadline_slots - sum(_likely_wait(draft, link) for link in links))
    least = burst_slots(flow, max(1, min(link.capacity_bits for link in links)))
    waits = (spare * 2 // 3, spare, most * 3 // 4, spare // 3, most)
    amounts = (-(-flow.burst_bits // (max(wait, least) + 1)) for wait in waits)
    yield from dict.fromkeys(max(flow.rate_bits, amount) for amount in amounts)


def splits(draft: Draft, claim: Claim) -> list[list[int]]:
    """Waits to hope for on each link: what they are likely to be, squeezed to fit if need be."""
    likely = [_likely_wait(draft, link) for link in claim.links]
    budget = claim.budget_slots
    if sum(likely) <= budget:
        return [likely]
    ways = [_squeezed(likely, budget)]
    if sum(likely[1:]) < budget:
        ways.append([budget - sum(likely[1:]), *likely[1:]])
    if likely[0] + len(likely) - 1 <= budget:
        ways.append([likely[0], *_squeezed(likely[1:], budget - likely[0])])
    return [way for number, way in enumerate(ways) if way not in ways[:number]]


def likely_device_gap(network: Network, flow: Flow) -> int:
    """What is left of the deadline if every uplink takes its turn with all its siblings."""
    above = network.routes[flow.node][1:]
    return flow.deadline_slots - sum(len(network.children[parent]) for parent in above)


def _likely_wait(draft: Draft, link: Link) -> int:
    cell = draft.cell(link.parent)
    stride = link.stride if link.elastic else len(cell.table) * UNIT
    offsets = cell.grants.get(link.sender)
    if offsets and (wait := steady_wait(len(cell.table), offsets, stride)):
        return wait
    senders = max(len(cell.grants) + (not offsets), len(draft.network.children[link.parent]))
    in_turn = senders * (2 if takes_turns(draft.network, link.parent) else 1)
    return max(1, min(in_turn, stride // UNIT)) if link.elastic else in_turn


def _squeezed(waits: Sequence[int], budget: int) -> list[int]:
    """In proportion, and at least a slot each."""
    spare, wanted = budget - len(waits), max(1, sum(waits) - len(waits))
    return [1 + max(0, (wait - 1) * spare // wanted) for wait in waits]
