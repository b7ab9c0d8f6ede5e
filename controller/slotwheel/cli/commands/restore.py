"""`slotwheel restore`: make a controller's state from a backup."""

from datetime import UTC, datetime
from pathlib import Path

import click

from slotwheel.cli import options
from slotwheel.cli.output import terminal
from slotwheel.files.limits import MAX_COPIED_BACKUP_BYTES
from slotwheel.files.streams import as_plain_file
from slotwheel.model.wording import counted
from slotwheel.service.store.backup import restore
from slotwheel.service.store.places import place_of


@click.command("restore")
@click.argument("backup", metavar="FILE", type=options.FILE)
@options.state_option("A directory or a PostgreSQL database that has no store.")
def command(backup: Path, state: str) -> None:
    """Make a store from a backup, for `slotwheel serve` to carry on from.

    A backup of a directory can go into PostgreSQL, and the other way round.

    SLAs whose tables changed after the backup are degraded until they are placed again. Those
    admitted after it are lost, and the controller's log names them.

    \b
    Examples:
      slotwheel restore /var/backups/slotwheel.db --state /var/lib/slotwheel
      slotwheel restore slotwheel.db --state postgresql://slotwheel@db.example.net/slotwheel
    """
    place = place_of(state)
    with as_plain_file(backup, MAX_COPIED_BACKUP_BYTES) as plain:
        contents = restore(plain, place)
    slas, nodes = counted(contents.slas, "SLA"), counted(contents.nodes, "node")
    terminal.say(f"Restored {slas} on {nodes} to {place}.", "good")
    since = "the backup"
    if contents.last_change_unix_ns is not None:
        when = datetime.fromtimestamp(contents.last_change_unix_ns / 10**9, UTC)
        since = f"its last change, at {when:%Y-%m-%d %H:%M:%S} UTC"
    terminal.say(f"Start the controller, and repeat every submit and release since {since}.")
