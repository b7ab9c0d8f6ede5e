"""Shows what the emulator measured beside what was promised."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field

from slotwheel.cli.output import terminal
from slotwheel.model.units import format_time
from slotwheel.model.wording import counted
from slotwheel_agent.emulator.tally import Counters, Tally


@dataclass(frozen=True)
class Measured:
    id: str
    node: str
    deadline_slots: int
    uplink: Tally
    downlink: Tally = field(default_factory=Tally)
    # The share of each direction's data that may be late. It is 0 unless its links lose grants.
    error_rate: float = 0

    @property
    def tally(self) -> Tally:
        return self.uplink + self.downlink

    @property
    def kept_promise(self) -> bool:
        return all(
            not way.lost_bits and way.late_bits <= self.error_rate * way.delivered_bits
            for way in (self.uplink, self.downlink)
        )


def print_delays(slas: Sequence[Measured], slot_ns: int, *, show_all: bool) -> None:
    """In a list too long to show, the SLAs that fared worst come first."""
    if not slas:
        return
    if not show_all and len(slas) > terminal.MOST_ROWS:
        slas = sorted(slas, key=_slack)
    is_two_way = any(sla.downlink.entered_bits for sla in slas)

    def worst(tally: Tally) -> str:
        return format_time(tally.worst_delay_slots * slot_ns) if tally.delivered_bits else "-"

    measured = ("measured up", "measured down") if is_two_way else ("measured",)
    headings = ("SLA", "node", "promised", *measured, "packets", "result")
    rows = [
        (
            sla.id,
            sla.node,
            format_time(sla.deadline_slots * slot_ns),
            *map(worst, (sla.uplink, sla.downlink) if is_two_way else (sla.uplink,)),
            f"{sla.tally.delivered_packets:,}",
            _result(sla),
        )
        for sla in slas
    ]
    terminal.heading("Each SLA's promised delay, and the worst that was measured")
    terminal.print_table(headings, rows, right=headings[2:-1], show_all=show_all)


def print_verdict(slas: Sequence[Measured]) -> bool:
    """Returns whether every promise was kept."""
    packets = counted(sum(sla.tally.delivered_packets for sla in slas), "packet")
    total = counted(len(slas), "SLA")
    broken = sum(not sla.kept_promise for sla in slas)
    if not slas:
        terminal.say("No SLA was admitted, so there was no traffic.", "notice")
    elif broken:
        terminal.say(f"{broken:,} of {total} had data that was late or lost.", "bad")
    elif late := sum(bool(sla.tally.late_bits) for sla in slas):
        within = f"Lost grants made data of {late:,} late, within the error rate"
        terminal.say(f"Every promise was kept: {packets} of {total}. {within}.", "good")
    else:
        terminal.say(f"Every deadline was met: {packets} of {total}, none late.", "good")
    return not broken


def print_best_effort(counters: Counters, traffic_ns: int, *, show_all: bool) -> None:
    def rate(tally: Tally) -> str:
        return f"{tally.delivered_bits * 1000 / traffic_ns:,.1f}Mbps"

    up, down = counters.best_effort_up, counters.best_effort_down
    if rows := [(node, rate(up[node]), rate(down[node])) for node in sorted(up)]:
        terminal.heading("Best effort: what each node's device with no SLA got")
        terminal.print_table(("node", "up", "down"), rows, right=("up", "down"), show_all=show_all)


def measured_json(sla: Measured) -> dict[str, object]:
    return {
        "id": sla.id,
        "deadline_slots": sla.deadline_slots,
        **asdict(sla.tally),
        "kept_promise": sla.kept_promise,
        "uplink": asdict(sla.uplink),
        "downlink": asdict(sla.downlink),
    }


def best_effort_json(counters: Counters) -> list[dict[str, object]]:
    def bits(tally: Tally) -> dict[str, int]:
        return {key: getattr(tally, key) for key in ("entered_bits", "delivered_bits", "lost_bits")}

    up, down = counters.best_effort_up, counters.best_effort_down
    return [
        {"node": node, "uplink": bits(up[node]), "downlink": bits(down[node])}
        for node in sorted(up)
    ]


def _slack(sla: Measured) -> tuple[bool, bool, float]:
    tally = sla.tally
    return sla.kept_promise, not tally.refused_bits, -tally.worst_delay_slots / sla.deadline_slots


def _result(sla: Measured) -> str:
    tally = sla.tally
    harms = (
        (tally.late_bits, "late, within its error rate" if sla.kept_promise else "LATE"),
        (tally.lost_bits, "LOST"),
        (tally.refused_bits, "dropped for being over its rate"),
        (tally.cut_off_bits, "cut off by a link"),
    )
    words = [f"{counted(bits, 'bit')} {harm}" for bits, harm in harms if bits]
    if tally.kept_promise:
        words.insert(0, "on time" if tally.delivered_bits else "sent nothing")
    return "; ".join(words)
