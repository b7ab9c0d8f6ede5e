"""`slotwheel status`: the SLAs and the agents."""

import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from datetime import UTC, datetime
from itertools import islice, takewhile
from time import sleep
from typing import TYPE_CHECKING

import click

from slotwheel.cli import options, remote, terminal
from slotwheel.cli.ids import id_order
from slotwheel.model.units import format_time
from slotwheel.model.wording import counted
from slotwheel.service.views import AgentStatus, Note, SlaStatus, Status

if TYPE_CHECKING:
    from slotwheel.service.client import Client

_STATES = ("degraded", "pending", "active")
_MOST_CHANGES = 5
_REDIAL_SECONDS = 0.5


@click.command("status")
@remote.with_client
@click.option("--watch", is_flag=True, help="Show it again after each change, until Ctrl-C.")
@options.json_option
@options.all_option
def command(client: "Client", watch: bool, as_json: bool, show_all: bool) -> None:
    """Show each SLA's state and promised delay, whether each agent is in sync, and who did what.

    Whatever needs attention comes first. --watch waits for a controller that restarts. With --json
    each change is one line, and losing the controller is an error, so that a script notices.

    \b
    Examples:
      slotwheel status --controller 127.0.0.1:7700
      slotwheel status --controller 127.0.0.1:7700 --watch
      slotwheel status --controller 127.0.0.1:7700 --json | jq '.slas[].state'
    """
    if as_json:
        for status in client.watch() if watch else [client.status()]:
            terminal.print_json(asdict(status))
        return
    for number, status in enumerate(_across_restarts(client) if watch else [client.status()]):
        if watch and sys.stdout.isatty():
            click.clear()
        elif number:
            terminal.say()
        _print(status, show_all)


def _across_restarts(client: "Client") -> Iterator[Status]:
    from slotwheel.service.client import Unreachable

    # A controller that never answered is more likely a wrong address than a restart.
    yield from islice(statuses := client.watch(), 1)
    answered = True
    while True:
        try:
            for status in statuses:
                answered = True
                yield status
        except Unreachable as error:
            if answered:
                terminal.warn(f"{error}. The status above is old; trying again.")
            answered = False
        sleep(_REDIAL_SECONDS)
        statuses = client.watch()


def _print(status: Status, show_all: bool) -> None:
    states = Counter(sla.state for sla in status.slas)
    counts = ", ".join(f"{states[state]:,} {state}" for state in _STATES[::-1] if states[state])  # type: ignore[index]
    in_sync = sum(agent.in_sync for agent in status.agents)
    changes = status.changes[::-1]
    # A lost SLA has no row, so it is named here until the operator has submitted again.
    since_submit = takewhile(lambda note: note.kind != "submit", changes)
    losses = [note for note in since_submit if note.kind == "lost"]
    well = in_sync == len(status.agents) and states["active"] == len(status.slas) and not losses
    terminal.say(
        f"{counted(len(status.slas), 'SLA')}{counts and ': '}{counts}. "
        f"{in_sync:,} of {counted(len(status.agents), 'agent')} in sync.",
        "good" if well else "notice",
    )
    if losses:
        terminal.say("SLAs were lost. The controller's log names every one.", "bad")
        for note in losses[:_MOST_CHANGES]:
            terminal.say(f"  {note.text}")
        terminal.say_hidden(len(losses[_MOST_CHANGES:]), "see the log")
    if status.slas:
        terminal.heading("SLAs")
        slas = sorted(
            status.slas, key=lambda s: (_STATES.index(s.state), not s.late_bits, id_order(s.id))
        )
        measured = any(sla.delivered_bits or sla.dropped_bits for sla in slas)
        numbers = (
            "deadline",
            "delay at most",
            *(("worst seen", "late bits", "dropped bits") if measured else ()),
        )
        rows = [_sla_row(sla, status.slot_ns, measured) for sla in slas]
        terminal.print_table(
            ("SLA", "node", "state", *numbers, ""), rows, right=numbers, show_all=show_all
        )
    terminal.heading("Agents")
    agents = sorted(status.agents, key=lambda a: (a.in_sync, not (a.problem or a.faults)))
    rows = [_agent_row(agent, status.slot_ns) for agent in agents]
    terminal.print_table(("node", "state", "driver", ""), rows, show_all=show_all)
    if changes:
        terminal.heading("Latest changes")
        rows = [_change_row(note) for note in (changes if show_all else changes[:_MOST_CHANGES])]
        terminal.print_table(("time (UTC)", "by", ""), rows)


def _change_row(note: Note) -> tuple[str, ...]:
    when = datetime.fromtimestamp(note.unix_ns / 10**9, UTC)
    return f"{when:%Y-%m-%d %H:%M:%S}", note.caller or "-", note.text


def _sla_row(sla: SlaStatus, slot_ns: int, measured: bool) -> tuple[str, ...]:
    def time(slots: int | None) -> str:
        return format_time(slots * slot_ns) if slots else "-"

    seen = (time(sla.worst_delay_slots), f"{sla.late_bits:,}", f"{sla.dropped_bits:,}")
    promised = (time(sla.deadline_slots), time(sla.delay_bound_slots))
    return (sla.id, sla.node, sla.state, *promised, *(seen if measured else ()), sla.reason)


def _agent_row(agent: AgentStatus, slot_ns: int) -> tuple[str, ...]:
    state = "in sync" if agent.in_sync else "not in sync" if agent.connected else "away"
    notes = [
        *([f"cell held: {agent.problem}"] if agent.problem else []),
        *agent.faults,
        *(
            [f"{format_time(agent.lag_slots * slot_ns)} behind the clock"]
            if agent.lag_slots > 0
            else []
        ),
        *(f"cannot enforce {what}" for what in agent.cannot_enforce),
    ]
    return agent.node, state, agent.driver or "-", "; ".join(notes)
