"""`slotwheel status`: the SLAs and the agents."""

import sys
from collections.abc import Collection, Iterator
from dataclasses import asdict, replace
from itertools import islice
from pathlib import Path
from time import sleep
from typing import TYPE_CHECKING

import click

from slotwheel.cli import options, remote, selection
from slotwheel.cli.output import terminal
from slotwheel.cli.output.ids import id_order
from slotwheel.cli.output.status_view import STATES, print_status
from slotwheel.files.atomic import write_atomically
from slotwheel.files.sla_writer import batch_text
from slotwheel.model import SlotwheelError
from slotwheel.model.wording import counted
from slotwheel.service.views import Status

if TYPE_CHECKING:
    from slotwheel.service.api.client import Client

_REDIAL_SECONDS = 0.5


@click.command("status")
@remote.with_client
@click.option("--watch", is_flag=True, help="Show it again after each change, until Ctrl-C.")
@click.option(
    "--state",
    "states",
    type=click.Choice(STATES, case_sensitive=False),
    multiple=True,
    help="Only the SLAs in this state; repeat it for several.",
)
@click.option(
    "--node",
    "nodes",
    metavar="NODE",
    multiple=True,
    help="Only this node's agent, and the SLAs that attach there; repeat it for several.",
)
@click.option(
    "-o",
    "--export",
    metavar="SLAS",
    type=options.OUTPUT,
    help="Write the SLAs as a batch for `plan` and `submit`: JSON if it is named *.json, CSV if"
    " *.csv, and otherwise YAML.",
)
@options.json_option
@options.all_option
def command(
    client: "Client",
    watch: bool,
    states: tuple[str, ...],
    nodes: tuple[str, ...],
    export: Path | None,
    as_json: bool,
    show_all: bool,
) -> None:
    """Show what is wrong, each SLA's state and terms, each agent's state, and who did what.

    Alarms, weak links and absent agents come first, whatever the filters. --watch waits for a
    controller that restarts. With --json each change is one line, and losing the controller is an
    error, so that a script notices.

    \b
    Examples:
      slotwheel status --controller 127.0.0.1:7700 --watch
      slotwheel status --controller 127.0.0.1:7700 --state degraded --node ap-1
      slotwheel status --controller 127.0.0.1:7700 --export live.yaml
      slotwheel status --controller 127.0.0.1:7700 --json | jq '.slas[].state'
    """
    if watch and export is not None:
        raise click.UsageError("--export writes the SLAs once, so it cannot go with --watch")
    options.check_output(export)
    follow = client.watch if as_json else lambda: _across_restarts(client)
    for number, status in enumerate(follow() if watch else [client.status()]):
        if not number:
            selection.check_nodes(status, nodes)
        chosen = _chosen(status, states, set(nodes))
        if export is not None:
            _export(chosen, export)
        if as_json:
            terminal.print_json(asdict(chosen))
        elif export is None:
            if watch and sys.stdout.isatty():
                click.clear()
            elif number:
                terminal.say()
            print_status(status, chosen, show_all)


def _chosen(status: Status, states: Collection[str], nodes: Collection[str]) -> Status:
    slas = selection.at_nodes(status, nodes)
    return replace(
        status,
        slas=tuple(sla for sla in slas if not states or sla.state in states),
        agents=tuple(agent for agent in status.agents if not nodes or agent.node in nodes),
    )


def _export(status: Status, path: Path) -> None:
    slas = sorted((sla.terms for sla in status.slas if sla.terms), key=lambda sla: id_order(sla.id))
    if len(slas) < len(status.slas):
        raise SlotwheelError("this controller is too old to tell its SLAs' terms; upgrade it")
    write_atomically(path, batch_text(slas, path.suffix.lower()))
    terminal.say(f"Wrote {counted(len(slas), 'SLA')} to {path}.", "good", err=True)
    if timed := sum(sla.duration_ns is not None for sla in slas):
        terminal.say(
            f"Each duration ({timed:,}) is written whole, so another controller counts it afresh.",
            err=True,
        )


def _across_restarts(client: "Client") -> Iterator[Status]:
    from slotwheel.service.api.client import Unreachable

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
