"""`slotwheel release`: end SLAs."""

from typing import TYPE_CHECKING

import click

from slotwheel.cli import options, remote, terminal
from slotwheel.cli.ids import name_some
from slotwheel.model.wording import counted

if TYPE_CHECKING:
    from slotwheel.service.client import Client


@click.command("release")
@click.argument("ids", metavar="ID...", nargs=-1, required=True)
@remote.with_client
@options.json_option
def command(client: "Client", ids: tuple[str, ...], as_json: bool) -> None:
    """End SLAs, and free their capacity for the next batch.

    Data that they have already brought keeps its deadline. If any id is unknown, nothing is
    released. An SLA that has already ended is no error.

    \b
    Examples:
      slotwheel release cam-1 plc.1 plc.2 --controller 127.0.0.1:7700
    """
    released = client.release(ids)
    if as_json:
        terminal.print_json({"released": released})
        return
    if released:
        terminal.say(f"Released {counted(len(released), 'SLA')}: {name_some(released)}.", "good")
    if before := set(ids) - set(released):
        terminal.say(f"Already ended: {name_some(before)}.")
