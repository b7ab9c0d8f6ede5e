"""A plan for people: the summary, then what was admitted, the tables, and the rejections."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

from slotwheel.cli.terminal import counted, heading, print_table, say
from slotwheel.model import Cell, Network, Plan, Rejection, Sla, Table
from slotwheel.model.network import NS_PER_SECOND
from slotwheel.model.units import format_rate, format_time

MOST_ROWS = 50
SEE_ALL = "--all lists them"

_MOST_NAMES = 3
_MOST_TABLE_CHARACTERS = 90
_NUMBERED = re.compile(r"(.*\.)([1-9][0-9]{0,8})", re.DOTALL)


def print_plan(
    network: Network, slas: Sequence[Sla], plan: Plan, *, show_all: bool, saved_to: Path | None
) -> None:
    _print_summary(slas, plan)
    for remark in _method_remarks(plan.stats):
        say(remark)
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
    smooth = sum(
        sla.id in admitted
        and (sla.burst_bits or 0) * NS_PER_SECOND <= sla.rate_bps * network.slot_ns
        for sla in slas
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
    groups: dict[str, list[str]] = defaultdict(list)
    for rejection in rejected:
        groups[rejection.reason].append(rejection.id)
    ranked = sorted(groups.items(), key=lambda group: -len(group[1]))
    shown = ranked if show_all else ranked[:MOST_ROWS]
    for reason, ids in shown:
        in_full = show_all or len(rejected) <= MOST_ROWS
        say(f"  {', '.join(sorted(ids, key=id_order)) if in_full else name_some(ids)}")
        say(f"    {reason}")
    if hidden := sum(len(ids) for _, ids in ranked[len(shown) :]):
        say(f"  ... and {hidden:,} more; {SEE_ALL}", "quiet")


def id_order(name: str) -> tuple[str, int]:
    """Sorts `plc.2` before `plc.10`."""
    found = _NUMBERED.fullmatch(name)
    return (found[1], int(found[2])) if found else (name, 0)


def name_some(ids: Iterable[str]) -> str:
    """As in `cam, plc.1 to plc.8, pump.2 and 40 more`."""
    keys = sorted(map(id_order, ids))
    runs = groupby(enumerate(keys), lambda item: (item[1][0], item[1][1] - item[0], not item[1][1]))
    names: list[str] = []
    named = 0
    for _, run in runs:
        if len(names) == _MOST_NAMES:
            return f"{', '.join(names)} and {len(keys) - named:,} more"
        members = [f"{stem}{number or ''}" for _, (stem, number) in run]
        names.append(members[0] if len(members) == 1 else f"{members[0]} to {members[-1]}")
        named += len(members)
    return ", ".join(names)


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
            groups[(sla.id,) if each_alone else (sla.node, sla.rate_bps, sla.deadline_ns)].append(
                sla
            )
    listed = list(groups.values())[: None if show_all else MOST_ROWS]
    rows = [
        (
            name_some(sla.id for sla in group),
            group[0].node,
            format_rate(group[0].rate_bps),
            format_time(group[0].deadline_ns),
            format_time(max(bounds[sla.id] for sla in group) * plan.slot_ns),
        )
        for group in listed
    ]
    heading(f"Admitted ({len(bounds):,})")
    numbers = ("rate", "deadline", "delay at most")
    print_table(("SLA", "node", *numbers), rows, right=numbers)
    if hidden := len(bounds) - sum(map(len, listed)):
        say(f"  ... and {hidden:,} more; {SEE_ALL}", "quiet")


def _print_cells(network: Network, cells: Sequence[Cell], show_all: bool) -> None:
    used = [cell for cell in cells if any(cell.table)]
    listed = used if show_all else used[:MOST_ROWS]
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
    if len(listed) < len(used):
        say(f"  ... and {len(used) - len(listed):,} more; {SEE_ALL}", "quiet")


def _table_text(table: Table, in_full: bool) -> str:
    text = " ".join(sender or "-" for sender in table)
    if in_full or len(text) <= _MOST_TABLE_CHARACTERS:
        return text
    return text[:_MOST_TABLE_CHARACTERS].rsplit(" ", 1)[0] + " ..."
