"""`slotwheel restore`: make a controller's state from a backup."""

from datetime import UTC, datetime
from pathlib import Path

import click

from slotwheel.cli import options, terminal
from slotwheel.files.limits import MAX_COPIED_BACKUP_BYTES
from slotwheel.files.streams import as_plain_file
from slotwheel.model.wording import counted
from slotwheel.service.store.backup import restore


@click.command("restore")
@click.argument("backup", metavar="FILE", type=options.FILE)
@click.option(
    "--state", metavar="DIR", type=options.PATH, required=True, help="A directory with no store."
)
def command(backup: Path, state: Path) -> None:
    """Make a state directory from a backup, for `slotwheel serve` to carry on from.

    SLAs whose tables changed after the backup are degraded until they are placed again. Those
    admitted after it are lost, and the controller's log names them.

    \b
    Examples:
      slotwheel restore /var/backups/slotwheel.db --state /var/lib/slotwheel
    """
    with as_plain_file(backup, MAX_COPIED_BACKUP_BYTES) as plain:
        contents = restore(plain, state)
    slas, nodes = counted(contents.slas, "SLA"), counted(contents.nodes, "node")
    terminal.say(f"Restored {slas} on {nodes} to {state}.", "good")
    since = "the backup"
    if contents.last_change_unix_ns is not None:
        when = datetime.fromtimestamp(contents.last_change_unix_ns / 10**9, UTC)
        since = f"its last change, at {when:%Y-%m-%d %H:%M:%S} UTC"
    terminal.say(f"Start the controller, and repeat every submit and release since {since}.")
