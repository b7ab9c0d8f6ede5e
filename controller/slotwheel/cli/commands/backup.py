"""`slotwheel backup`: copy the controller's store while it runs."""

from pathlib import Path

import click

from slotwheel.cli import options
from slotwheel.cli.output import terminal
from slotwheel.model.wording import counted
from slotwheel.service.store.backup import back_up
from slotwheel.service.store.places import place_of


@click.command("backup")
@options.state_option("The controller's --state.")
@click.option(
    "-o", "--output", metavar="FILE", type=options.PATH, required=True, help="Where to write it."
)
def command(state: str, output: Path) -> None:
    """Copy the controller's store to one file, whether or not the controller is running.

    The copy is checked before it replaces FILE. It holds secrets, so only its owner can read it.

    \b
    Examples:
      slotwheel backup --state /var/lib/slotwheel -o /var/backups/slotwheel.db
      slotwheel backup --state postgresql://slotwheel@db.example.net/slotwheel -o slotwheel.db
    """
    options.check_output(output)
    contents = back_up(place_of(state), output)
    slas, nodes = counted(contents.slas, "SLA"), counted(contents.nodes, "node")
    terminal.say(f"Backed up {slas} on {nodes} to {output}.", "good")
