"""A plan for people: the summary, then what was admitted, the tables, and the rejections."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from slotwheel.cli.output.ids import id_order, name_some
from slotwheel.cli.output.terminal import (
    MOST_ROWS,
    first_rows,
    heading,
    print_columns,
    print_table,
    say,
    say_hidden,
)
from slotwheel.model import Cell, Network, Plan, Rejection, Sla, Table
from slotwheel.model.network import NS_PER_SECOND
from slotwheel.model.radio_model import describe_radio_model
from slotwheel.model.units import format_rate, format_time
from slotwheel.model.wording import counted

_MOST_TABLE_CHARACTERS = 90
_MOST_TO_RELEASE = 12


def print_plan(
    network: Network, slas: Sequence[Sla], plan: Plan, *, show_all: bool, saved_to: Path | None
) -> None:
    _print_summary(slas, plan)
    for remark in _method_remarks(plan.stats):
        say(remark)
    say(describe_radio_model(network))
    if note := smoothness_note(network, slas, plan):
        say(note, "notice")
    if saved_to is not None:
        say(f"Saved to {saved_to}.")
    if plan.admitted:
        _print_admitted(slas, plan, show_all)
        _print_cells(network, plan.cells, show_all)
    print_rejections(plan.rejected, show_all=show_all)


def smoothness_note(network: Network, slas: Iterable[Sla], plan: Plan) -> str | None:
    if network.packet_size_bits:
        return None
    admitted = {admission.id for admission in plan.admitted}

    def lacks_burst(rate_bps: int | None, burst_bits: int | None) -> bool:
        return bool(rate_bps and (burst_bits or 0) * NS_PER_SECOND <= rate_bps * network.slot_ns)

    smooth = sum(
        lacks_burst(sla.rate_bps, sla.burst_bits)
        or lacks_burst(sla.downlink_rate_bps, sla.downlink_burst_bits)
        for sla in slas
        if sla.id in admitted
    )
    if not smooth:
        return None
    which = "these promises" if smooth == len(admitted) else f"for {smooth:,} of them, the promises"
    return (
        f"Note: {which} hold only for perfectly smooth traffic. For real packets, set"
        " packet_size (such as 1500B) in the network, or a burst in each SLA."
    )


def print_rejections(rejected: Sequence[Rejection], *, show_all: bool = False) -> None:
    """SLAs rejected for the same reason share an entry, and the largest groups come first."""
    if not rejected:
        return
    heading(f"Rejected ({len(rejected):,})")
    groups: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for rejection in rejected:
        groups[rejection.reason, *_remedies(rejection, show_all)].append(rejection.id)
    ranked = sorted(groups.items(), key=lambda group: -len(group[1]))
    shown = first_rows(ranked, show_all)
    for lines, ids in shown:
        in_full = show_all or len(rejected) <= MOST_ROWS
        say(f"  {', '.join(sorted(ids, key=id_order)) if in_full else name_some(ids)}")
        for line in lines:
            say(f"    {line}")
    say_hidden(sum(len(ids) for _, ids in ranked[len(shown) :]))


def _remedies(rejection: Rejection, show_all: bool) -> Iterator[str]:
    """What would make it fit, where its reason does not say so already."""
    offers = []
    if rate := rejection.largest_downlink_rate_bps:
        offers.append(("a downlink_rate", format_rate(rate)))
    if share := rejection.least_error_rate:
        offers.append(("an error_rate", f"{share:g}"))
    if unsaid := [f"{what} of {value}" for what, value in offers if value not in rejection.reason]:
        yield f"Alone, it would fit with {', or with '.join(unsaid)}."
    if ids := rejection.release_to_fit:
        names = ", ".join(ids) if show_all or len(ids) <= _MOST_TO_RELEASE else name_some(ids)
        yield f"To make room for it, release {names}."


def rate_columns(slas: Sequence[Sla]) -> dict[str, list[str]]:
    """Each heading with its cells: one column, or two if any SLA has a downlink rate."""

    def shown(rate_bps: int | None) -> str:
        return format_rate(rate_bps) if rate_bps else "-"

    up = [shown(sla.rate_bps) for sla in slas]
    if not any(sla.downlink_rate_bps for sla in slas):
        return {"rate": up}
    return {"rate up": up, "rate down": [shown(sla.downlink_rate_bps) for sla in slas]}


def print_promises(names: Sequence[str], slas: Sequence[Sla], bounds_ns: Sequence[int]) -> None:
    numbers = {
        **rate_columns(slas),
        "deadline": [format_time(sla.deadline_ns) for sla in slas],
        "delay at most": list(map(format_time, bounds_ns)),
    }
    print_columns({"SLA": names, "node": [sla.node for sla in slas], **numbers}, right=numbers)


def _print_summary(slas: Sequence[Sla], plan: Plan) -> None:
    admitted = f"Admitted {len(plan.admitted):,} of {counted(len(slas), 'SLA')}"
    proven = ", each proven to meet its deadline" if plan.admitted else ""
    say(f"{admitted}{proven}.", "strong" if plan.rejected else "good")
    if plan.utility >= plan.upper_bound:
        bound = "the most that any plan can earn"
    else:
        share = int(1000 * plan.utility / plan.upper_bound) / 10
        bound = f"{share:g}% of the upper bound of {_amount(plan.upper_bound)}"
    method, seconds = plan.stats.get("method"), plan.stats.get("solve_seconds", 0)
    say(f"Utility {_amount(plan.utility)}, {bound}. Solved by {method} in {seconds:.2f} s.")


def _method_remarks(stats: Mapping[str, Any]) -> Iterator[str]:
    if region := stats.get("feasible_region"):
        shape = " x ".join(map(str, region["degrees"]))
        rate, deadline = region["largest_rate_bps"], region["least_deadline_ns"]
        yield (
            f"On this symmetric tree ({shape}), all the devices fit at up to {format_rate(rate)}"
            f" and a deadline of {format_time(deadline)} or more."
        )
    if stats.get("complete") is False:
        yield "The solver stopped before it proved its optimum; a larger --time-limit may help."
    if stats.get("fell_back"):
        yield "It found nothing better than round robin, so this is that plan."


def _amount(utility: int | float) -> str:
    return f"{utility:,}" if isinstance(utility, int) else f"{utility:,.12g}"


def _print_admitted(slas: Sequence[Sla], plan: Plan, show_all: bool) -> None:
    bounds = {admission.id: admission.delay_bound_slots for admission in plan.admitted}
    each_alone = show_all or len(bounds) <= MOST_ROWS
    groups: dict[tuple[object, ...], list[Sla]] = defaultdict(list)
    for sla in slas:
        if sla.id in bounds:
            terms = (sla.node, sla.rate_bps, sla.downlink_rate_bps, sla.deadline_ns)
            groups[(sla.id,) if each_alone else terms].append(sla)
    listed = first_rows(list(groups.values()), show_all)
    heading(f"Admitted ({len(bounds):,})")
    print_promises(
        [name_some(sla.id for sla in group) for group in listed],
        [group[0] for group in listed],
        [max(bounds[sla.id] for sla in group) * plan.slot_ns for group in listed],
    )
    say_hidden(len(bounds) - sum(map(len, listed)))


def _print_cells(network: Network, cells: Sequence[Cell], show_all: bool) -> None:
    used = [cell for cell in cells if any(cell.table)]
    listed = first_rows(used, show_all)
    rows = [
        (
            cell.parent,
            len(set(cell.table) - {None}),
            len(cell.table),
            f"{1 - cell.table.count(None) / len(cell.table):.0%}",
            _table_text(cell.table, show_all),
        )
        for cell in listed
    ]
    heading(f"Cells ({len(used):,}), in slots of {format_time(network.slot_ns)}")
    numbers = ("senders", "slots", "granted")
    print_table(("cell", *numbers, "table (- is idle)"), rows, right=numbers)
    say_hidden(len(used) - len(listed))


def _table_text(table: Table, in_full: bool) -> str:
    text = " ".join(sender or "-" for sender in table)
    if in_full or len(text) <= _MOST_TABLE_CHARACTERS:
        return text
    return text[:_MOST_TABLE_CHARACTERS].rsplit(" ", 1)[0] + " ..."
