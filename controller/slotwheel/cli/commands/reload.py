"""`slotwheel reload`: have the controller read its network file again."""

from typing import TYPE_CHECKING

import click

from slotwheel.cli import options, remote, terminal
from slotwheel.model.wording import counted

if TYPE_CHECKING:
    from slotwheel.service.client import Client


@click.command("reload")
@remote.with_client
@options.json_option
def command(client: "Client", as_json: bool) -> None:
    """Have the controller read its network file again, as SIGHUP does, and wait for the result.

    A bad file leaves the old network running. SLAs that the new one cannot keep are degraded,
    lowest utility first, and recover by themselves when there is room.

    \b
    Examples:
      slotwheel reload --controller 127.0.0.1:7700
    """
    degraded = client.reload()
    if as_json:
        terminal.print_json({"degraded": [{"id": k, "reason": v} for k, v in degraded.items()]})
    elif degraded:
        terminal.say(f"Reloaded. Degraded: {counted(len(degraded), 'SLA')}.", "notice")
        rows = list(degraded.items())
        terminal.print_table(
            ("SLA", "reason"), rows, show_all=False, hint="`status --all` lists them"
        )
    else:
        terminal.say("Reloaded. No SLA is degraded.", "good")
