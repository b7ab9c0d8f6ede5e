"""Shows what the emulator measured beside what was promised."""

from collections.abc import Sequence
from dataclasses import dataclass

from slotwheel.cli import terminal
from slotwheel.model.units import format_time
from slotwheel.model.wording import counted
from slotwheel_agent.emulator.tally import Tally


@dataclass(frozen=True)
class Measured:
    id: str
    node: str
    deadline_slots: int
    tally: Tally


def print_delays(slas: Sequence[Measured], slot_ns: int, *, show_all: bool) -> None:
    """In a list too long to show, the SLAs that fared worst come first."""
    if not slas:
        return
    if not show_all and len(slas) > terminal.MOST_ROWS:
        slas = sorted(slas, key=_slack)
    headings = ("SLA", "node", "promised", "measured", "packets", "result")
    rows = [
        (
            sla.id,
            sla.node,
            format_time(sla.deadline_slots * slot_ns),
            format_time(sla.tally.worst_delay_slots * slot_ns) if sla.tally.delivered_bits else "-",
            f"{sla.tally.delivered_packets:,}",
            _result(sla.tally),
        )
        for sla in slas
    ]
    terminal.heading("Each SLA's promised delay, and the worst that was measured")
    terminal.print_table(headings, rows, right=headings[2:5], show_all=show_all)


def print_verdict(slas: Sequence[Measured]) -> bool:
    """Returns whether every promise was kept."""
    packets = counted(sum(sla.tally.delivered_packets for sla in slas), "packet")
    total = counted(len(slas), "SLA")
    broken = sum(not sla.tally.kept_promise for sla in slas)
    if not slas:
        terminal.say("No SLA was admitted, so there was no traffic.", "notice")
    elif broken:
        terminal.say(f"{broken:,} of {total} had data that was late or lost.", "bad")
    else:
        terminal.say(f"Every deadline was met: {packets} of {total}, none late.", "good")
    return not broken


def _slack(sla: Measured) -> tuple[bool, bool, float]:
    tally = sla.tally
    return tally.kept_promise, not tally.refused_bits, -tally.worst_delay_slots / sla.deadline_slots


def _result(tally: Tally) -> str:
    harms = (
        (tally.late_bits, "LATE"),
        (tally.lost_bits, "LOST"),
        (tally.refused_bits, "dropped for being over its rate"),
    )
    words = [f"{counted(bits, 'bit')} {harm}" for bits, harm in harms if bits]
    if tally.kept_promise:
        words.insert(0, "on time" if tally.delivered_bits else "sent nothing")
    return "; ".join(words)
