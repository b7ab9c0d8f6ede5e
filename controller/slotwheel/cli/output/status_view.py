"""A controller's status for people: one line of totals, what is wrong, and then every part."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from itertools import takewhile
from math import floor
from typing import TypeVar

from slotwheel.cli.output import terminal
from slotwheel.cli.output.ids import id_order, name_some
from slotwheel.cli.output.plan_view import rate_columns
from slotwheel.files.sla_writer import sla_fields
from slotwheel.model import Sla
from slotwheel.model.units import format_rate, format_time
from slotwheel.model.wording import counted
from slotwheel.service.views import AgentStatus, LinkStatus, Note, SlaState, SlaStatus, Status

T = TypeVar("T")

STATES: tuple[SlaState, ...] = ("active", "pending", "degraded")
_MOST_CHANGES = 5
_MOST_TROUBLES = 10
_TERMS_WITH_COLUMNS = ("id", "node", "rate", "downlink_rate", "deadline", "utility", "duration")


def print_status(whole: Status, chosen: Status, show_all: bool) -> None:
    """The tables hold what was `chosen` by a filter, which hides nothing that is wrong."""
    changes = whole.changes[::-1]
    # A lost SLA has no row, so it is named here until the operator has submitted again.
    since_submit = takewhile(lambda note: note.kind != "submit", changes)
    losses = [note.text for note in since_submit if note.kind == "lost"]
    troubles = [
        [f"Alarm: {alarm.text}" for alarm in whole.alarms],
        list(_link_troubles(whole)),
        list(_agent_troubles(whole.agents)),
        [f"Warning for {name_some(ids)}: {text}" for text, ids in _warned(whole.slas).items()],
    ]
    _print_totals(whole, is_troubled=bool(losses or any(troubles)))
    if losses:
        terminal.say("SLAs were lost. The controller's log names every one.", "bad")
        for text in losses[:_MOST_CHANGES]:
            terminal.say(f"  {text}")
        terminal.say_hidden(len(losses[_MOST_CHANGES:]), "see the log")
    for lines in troubles:
        shown = lines if show_all else lines[:_MOST_TROUBLES]
        for line in shown:
            terminal.say(line, "bad")
        terminal.say_hidden(len(lines) - len(shown))
    if len(chosen.slas) < len(whole.slas):
        terminal.heading(f"SLAs that match: {len(chosen.slas):,} of {len(whole.slas):,}")
    elif whole.slas:
        terminal.heading("SLAs")
    if chosen.slas:
        _print_slas(chosen, show_all)
    if chosen.agents:
        _print_agents(chosen, show_all)
    if changes:
        terminal.heading("Latest changes")
        rows = [_change_row(note) for note in (changes if show_all else changes[:_MOST_CHANGES])]
        terminal.print_table(("time (UTC)", "by", ""), rows)


def _print_totals(status: Status, *, is_troubled: bool) -> None:
    states = Counter(sla.state for sla in status.slas)
    counts = ", ".join(f"{states[state]:,} {state}" for state in STATES if states[state])
    in_sync = sum(agent.in_sync for agent in status.agents)
    is_well = in_sync == len(status.agents) and states["active"] == len(status.slas)
    terminal.say(
        f"{counted(len(status.slas), 'SLA')}{counts and ': '}{counts}. "
        f"{in_sync:,} of {counted(len(status.agents), 'agent')} in sync.",
        "good" if is_well and not is_troubled else "notice",
    )


def _link_troubles(status: Status) -> Iterator[str]:
    hurt = _grouped((sla.link, sla.id) for sla in status.slas if sla.state == "degraded")
    parents = {agent.node: agent.parent for agent in status.agents}
    for link in sorted(status.links, key=lambda link: (not link.in_use, not link.is_down)):
        line = f"Link {link.node} -> {link.parent} {_link_state(link)}"
        line += f" since {_moment(link.since_unix_ns)} UTC (set by the {link.set_by})."
        if not link.in_use:
            line += f" {link.node} uses its link to {parents.get(link.node)}."
        elif ids := hurt.get(link.node):
            line += f" {counted(len(ids), 'SLA')} degraded: {name_some(ids)}."
        yield line


def _link_state(link: LinkStatus) -> str:
    if link.is_down:
        return "is down"
    up, down = format_rate(link.capacity_bps), format_rate(link.downlink_capacity_bps)
    loss = f" with {link.loss * 100:.3g}% loss" if link.loss else ""
    return f"carries {up} up and {down} down{loss}"


def _agent_troubles(agents: Sequence[AgentStatus]) -> Iterator[str]:
    if cut_off := [agent.node for agent in agents if agent.is_cut_off]:
        yield f"{counted(len(cut_off), 'node')} cut off from every root: {name_some(cut_off)}."
    away = sorted((a.away_since_unix_ns or 0, a.node) for a in agents if not a.connected)
    by_time = _grouped((f" since {_moment(ns)} UTC" if ns else "", node) for ns, node in away)
    for since, nodes in by_time.items():
        yield f"{counted(len(nodes), 'agent')} away{since}: {name_some(nodes)}."


def _warned(slas: Iterable[SlaStatus]) -> dict[str, list[str]]:
    return _grouped((sla.warning, sla.id) for sla in slas if sla.warning)


def _grouped(pairs: Iterable[tuple[T, str]]) -> dict[T, list[str]]:
    groups = defaultdict(list)
    for key, name in pairs:
        groups[key].append(name)
    return groups


def _sla_numbers(status: Status, slas: Sequence[SlaStatus]) -> dict[str, list[str]]:
    def time(slots: int | None) -> str:
        return format_time(slots * status.slot_ns) if slots else "-"

    # A controller of release 0.1.0 sends no terms and no availability.
    terms = [sla.terms for sla in slas if sla.terms]
    numbers = {
        **rate_columns(terms),
        "deadline": [format_time(each.deadline_ns) for each in terms]
        or [time(sla.deadline_slots) for sla in slas],
        "delay at most": [time(sla.delay_bound_slots) for sla in slas],
        "utility": [f"{each.utility:,.15g}" for each in terms],
        "availability": [_availability(sla.availability) for sla in slas if sla.terms],
    }
    if any(sla.delivered_bits or sla.dropped_bits for sla in status.slas):
        numbers["worst seen"] = [time(sla.worst_delay_slots) for sla in slas]
        numbers["late bits"] = [f"{sla.late_bits:,}" for sla in slas]
        numbers["dropped bits"] = [f"{sla.dropped_bits:,}" for sla in slas]
    return numbers


def _print_slas(status: Status, show_all: bool) -> None:
    def urgency(sla: SlaStatus) -> tuple[object, ...]:
        return -STATES.index(sla.state), not sla.late_bits, not sla.warning, id_order(sla.id)

    slas = terminal.first_rows(sorted(status.slas, key=urgency), show_all)
    numbers = _sla_numbers(status, slas)
    columns: dict[str, Sequence[str]] = {
        "SLA": [sla.id for sla in slas],
        "node": [sla.node for sla in slas],
        "state": [sla.state for sla in slas],
        **numbers,
        "ends (UTC)": [_moment((sla.until_slot or 0) * status.slot_ns) for sla in slas],
        "other terms": [_other_terms(sla.terms) for sla in slas if sla.terms],
        "": list(map(_sla_note, slas)),
    }
    terminal.print_columns(columns, right=numbers)
    terminal.say_hidden(len(status.slas) - len(slas))


def _availability(share: float) -> str:
    """Rounded down, so that 100% means that the promise always held."""
    return f"{floor(round(share * 10**5, 9)) / 1000:g}%"


def _other_terms(sla: Sla) -> str:
    return ", ".join(
        key if value is True else f"{key} {' '.join(value) if isinstance(value, list) else value}"
        for key, value in sla_fields(sla).items()
        if key not in _TERMS_WITH_COLUMNS
    )


def _sla_note(sla: SlaStatus) -> str:
    if sla.state != "degraded":
        return sla.reason or (sla.warning and "see the warning above")
    since = f"since {_moment(sla.since_unix_ns)} UTC: " if sla.since_unix_ns else ""
    link = f" (the link of {sla.link})" if sla.link not in sla.reason else ""
    return f"{since}{sla.reason}{link}"


def _print_agents(status: Status, show_all: bool) -> None:
    def urgency(agent: AgentStatus) -> tuple[bool, ...]:
        return not agent.is_cut_off, agent.in_sync, not (agent.problem or agent.faults)

    terminal.heading("Agents")
    rows = [_agent_row(agent, status.slot_ns) for agent in sorted(status.agents, key=urgency)]
    terminal.print_table(("node", "state", "parent", "driver", ""), rows, show_all=show_all)


def _agent_row(agent: AgentStatus, slot_ns: int) -> tuple[str, ...]:
    state = "in sync" if agent.in_sync else "not in sync" if agent.connected else "away"
    notes = (
        agent.away_since_unix_ns and f"since {_moment(agent.away_since_unix_ns)} UTC",
        agent.is_cut_off and "cut off",
        agent.problem and f"cell held: {agent.problem}",
        *agent.faults,
        agent.connected
        and agent.lag_slots > 0
        and f"{format_time(agent.lag_slots * slot_ns)} behind the clock",
        *(f"cannot enforce {what}" for what in agent.cannot_enforce),
    )
    text = "; ".join(str(note) for note in notes if note)
    return agent.node, state, agent.parent or "-", agent.driver or "-", text


def _change_row(note: Note) -> tuple[str, ...]:
    return _moment(note.unix_ns), note.caller or "-", note.text


def _moment(unix_ns: int) -> str:
    return f"{datetime.fromtimestamp(unix_ns // 10**9, UTC):%Y-%m-%d %H:%M:%S}" if unix_ns else ""
