"""Make one cell of a draft serve its claims: with the table that it has, or else with a new one."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from math import lcm

from slotwheel.model import Table
from slotwheel.switching.backlog import UNIT, steady_wait
from slotwheel.switching.claims import Link, Need
from slotwheel.switching.draft import Draft, DraftCell, Seam
from slotwheel.switching.room import Room, receiving, room_in, slots_met, takes_turns
from slotwheel.switching.tables import candidates

# Each table that pushes a half-duplex child aside costs a search in the child's cell as well.
_MOST_PUSHES = 3


def keep_table(draft: Draft, cell: DraftCell, links: Collection[Link]) -> bool:
    """Serve the changed `links` with no grant moved. On failure the caller rolls back."""
    for link in links:
        if link.free_bits < 0:
            return False
        if not link.elastic:
            continue
        if link.sender not in cell.grants and not _take_idle_slots(draft, cell, link):
            return False
        wait = steady_wait(len(cell.table), cell.grants[link.sender], link.stride)
        if wait is None:
            return False
        # Only those on trial, which come last, can object to a wait that the link already has.
        if wait > (link.limit() if wait > link.wait else _limit_on_trial(link, wait)):
            return False
        draft.set(link, "wait", wait)
    if not any(link.handovers for link in links):
        return True
    waits = {link.sender: link.wait for link in cell.used_links()}
    return cross_into(draft, cell, cell.table, waits, may_turn=False)


def needs_of(cell: DraftCell) -> list[Need]:
    """What the links with allowances need, in the order in which the live table serves them."""
    links = [link for link in cell.links.values() if link.elastic]
    last = (len(cell.old.table),)
    links.sort(key=lambda link: cell.old_grants.get(link.sender, last)[0])
    return [Need(link.sender, link.stride, link.limit()) for link in links]


def rebuild_table(
    draft: Draft, cell: DraftCell, needs: Sequence[Need], changed: Collection[Link] = ()
) -> bool:
    """Find a table that meets the cell's `needs`, and a safe seam into it."""
    if not needs or any(link.free_bits < 0 for link in cell.used_links()):
        return False
    links = [cell.links[need.sender] for need in needs]
    old_length = len(cell.old.table) if any(link.elastic[0].running for link in links) else 1
    for room, frugal, pushed in _rooms(draft, cell, changed):
        tables = candidates(needs, room, old_length, frugal=frugal)
        for candidate in islice(tables, _MOST_PUSHES if pushed else None):
            mark = draft.mark()
            for link in links:
                draft.set(link, "wait", candidate.waits[link.sender])
            crossed = cross_into(draft, cell, candidate.table, candidate.waits, room.is_open)
            if crossed and (not pushed or _make_way(draft, pushed)):
                return True
            draft.roll_back(mark)
    return False


def idle_offsets(cell: DraftCell, room: Room, sender: str, period: int) -> list[int]:
    """The offsets at which `sender` could have a grant every `period` slots, moving no other."""
    if lcm(period, len(cell.table)) > room.longest:
        return []
    taken = slots_met(tuple(receiving(cell)), period) | room.barred(sender, period)
    return [offset for offset in range(period) if offset not in taken]


def grant(draft: Draft, cell: DraftCell, sender: str, period: int, offset: int) -> None:
    length = lcm(period, len(cell.table))
    table = list(cell.table * (length // len(cell.table)))
    table[offset::period] = [sender] * (length // period)
    draft.set_table(cell, tuple(table))


def _limit_on_trial(link: Link, limit: int) -> int:
    for claim in reversed(link.elastic):
        if claim.hopes is None:
            break
        limit = min(limit, claim.limit_on(link))
    return limit


def _take_idle_slots(draft: Draft, cell: DraftCell, link: Link) -> bool:
    if None not in cell.table:
        return False
    room = room_in(draft, cell, by_parity=True)
    length = len(cell.table)
    # A third of the limit is kept for the other links of the route to spend later.
    longest = min(length, link.stride // UNIT, link.limit() - link.limit() // 3)
    for period in range(longest, longest // 2, -1):
        if length % period == 0 and (offsets := idle_offsets(cell, room, link.sender, period)):
            grant(draft, cell, link.sender, period, offsets[0])
            return True
    return False


def _rooms(
    draft: Draft, cell: DraftCell, changed: Collection[Link]
) -> Iterator[tuple[Room, bool, str]]:
    """Each room to try, whether to be frugal in it, and the sender that has to make way."""
    room = room_in(draft, cell, by_parity=True)
    # Pinned SLAs that come later can take only idle slots.
    yield room, bool(room.pins), ""
    if room.closed or room.busy:
        yield room_in(draft, cell), True, ""
        growing = (link.sender for link in changed if takes_turns(draft.network, link.sender))
        for sender in [name for name in growing if name not in draft.held][:2]:
            share = sum(need.least_share for need in needs_of(draft.cell(sender)))
            yield replace(room_in(draft, cell, push=sender), spared={sender: share}), True, sender


def _make_way(draft: Draft, node: str) -> bool:
    """Have a half-duplex node stop receiving in the slots in which it is now to send."""
    draft.touch([node])
    cell = draft.cell(node)
    closed = slots_met(room_in(draft, cell).closed, len(cell.table))
    clashes = any(cell.table[slot] for slot in closed)
    return not clashes or rebuild_table(draft, cell, needs_of(cell))


def cross_into(
    draft: Draft, cell: DraftCell, table: Table, waits: dict[str, int], may_turn: bool
) -> bool:
    """Make `table`, with these steady waits, the cell's next one if it has a safe seam."""
    found: tuple[Table, Seam] | None = table, Seam()
    if any(link.elastic and link.elastic[0].running for link in cell.links.values()):
        from slotwheel.switching.seams import find_seam  # numpy is slow to load

        found = find_seam(cell, table, waits, may_turn=may_turn)
    if found is None:
        return False
    draft.set_table(cell, found[0])
    draft.set(cell, "seam", found[1])
    for link in cell.used_links():
        draft.set(link, "seam_wait", found[1].waits.get(link.sender, 0))
    return True
