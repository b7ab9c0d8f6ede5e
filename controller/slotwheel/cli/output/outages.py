"""What each link change of `emulate --links` did to the SLAs."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import NamedTuple

from slotwheel.cli.output import terminal
from slotwheel.files.forms import format_share
from slotwheel.files.link_changes import LinkChange, LinkKey
from slotwheel.model import LinkState
from slotwheel.model.sla import is_management
from slotwheel.model.units import format_rate, format_time
from slotwheel.model.wording import counted
from slotwheel.service.core.virtual import VirtualNetwork

_MOST_LINKS_A_ROW = 3


class Played(NamedTuple):
    # It is later than the file says if the controller was still busy with the change before.
    slot: int
    change: LinkChange
    # The customers' SLAs that were degraded once the controller had answered, with the reasons.
    degraded: dict[str, str]


def play_change(virtual: VirtualNetwork, change: LinkChange) -> Played:
    slot, degraded = virtual.slot, virtual.set_links(change.states)
    contracts = virtual.context.ledger.contracts
    reasons = {sla: why for sla, why in degraded.items() if not is_management(contracts[sla].sla)}
    return Played(slot, change, reasons)


def outages_json(played: Sequence[Played]) -> list[dict[str, object]]:
    def link(key: LinkKey, state: LinkState | None) -> dict[str, object]:
        node, backup = (key, None) if isinstance(key, str) else key
        return {"node": node, "backup": backup, **asdict(state or LinkState())}

    return [
        {"slot": slot, "links": [link(*each) for each in change.states.items()], "degraded": why}
        for slot, change, why in played
    ]


def print_outages(played: Sequence[Played], *, show_all: bool) -> None:
    if not played:
        return
    times = [format_time(each.change.time_ns) if each.change.time_ns else "0s" for each in played]
    counts = [len(each.degraded) for each in played]
    rows = [
        (time, f"{count:,}", _describe(each.change))
        for time, count, each in zip(times, counts, played, strict=True)
    ]
    terminal.heading("Link changes")
    headings = ("time", "SLAs degraded", "links")
    terminal.print_table(headings, rows, right=headings[:2], show_all=show_all)
    if worst := max(counts):
        terminal.say(
            f"  At worst, {counted(worst, 'SLA')} had no promise, at {times[counts.index(worst)]}."
            f" After the last change, {counts[-1]:,} had none.",
            "notice",
        )


def _describe(change: LinkChange) -> str:
    parts = []
    for key, state in list(change.states.items())[:_MOST_LINKS_A_ROW]:
        parts.append(f"{key if isinstance(key, str) else ' to '.join(key)} {_state_words(state)}")
    more = len(change.states) - len(parts)
    return "; ".join(parts) + (f"; and {more:,} more" if more else "")


def _state_words(state: LinkState | None) -> str:
    if state is None or state.is_down:
        return "down" if state else "clear"
    words = [format_rate(state.capacity_bps)] if state.capacity_bps else []
    if state.downlink_capacity_bps:
        words.append(f"{format_rate(state.downlink_capacity_bps)} downlink")
    if state.loss is not None:
        words.append(f"{format_share(state.loss)} loss")
    return ", ".join(words)
