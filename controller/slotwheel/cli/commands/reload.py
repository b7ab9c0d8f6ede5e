"""`slotwheel reload`: have the controller read its network file again."""

from dataclasses import asdict
from typing import TYPE_CHECKING

import click

from slotwheel.cli import options, remote
from slotwheel.cli.output import degraded, terminal
from slotwheel.cli.output.ids import name_some
from slotwheel.model.wording import counted

if TYPE_CHECKING:
    from slotwheel.service.api.client import Client
    from slotwheel.service.views import NetworkChange, ReloadPreview


@click.command("reload")
@click.option(
    "--dry-run", is_flag=True, help="Only show what would change, and who would be degraded."
)
@click.option("--force", is_flag=True, help="Go ahead even past `serve --max-reload-loss`.")
@remote.with_client
@options.all_option
@options.json_option
def command(client: "Client", dry_run: bool, force: bool, show_all: bool, as_json: bool) -> None:
    """Have the controller read its network file again, as SIGHUP does, and wait for the result.

    A bad file leaves the old network running, and so does one that would degrade more than the
    controller's --max-reload-loss. SLAs that the new one cannot keep are degraded, lowest utility
    first, and recover by themselves when there is room.

    \b
    Examples:
      slotwheel reload --dry-run --controller 127.0.0.1:7700
      slotwheel reload --controller 127.0.0.1:7700
    """
    if dry_run and force:
        raise click.UsageError("give --dry-run or --force, not both")
    if dry_run:
        preview = client.preview_reload()
        if as_json:
            terminal.print_json(asdict(preview) | {"degraded": degraded.as_json(preview.degraded)})
        else:
            _show(preview, show_all)
        return
    reasons = client.reload(force=force)
    if as_json:
        terminal.print_json({"degraded": degraded.as_json(reasons)})
    else:
        degraded.show("Reloaded.", reasons, show_all=show_all)


def _show(preview: "ReloadPreview", show_all: bool) -> None:
    if preview.changes:
        terminal.say(f"Dry run: the file makes {counted(len(preview.changes), 'change')}.")
        rows = [(each.node or "(network)", _in_words(each)) for each in preview.changes]
        terminal.print_table(("node", "change"), rows, show_all=show_all)
    else:
        terminal.say("Dry run: the file changes nothing.")
    if preview.degraded:
        count, share = counted(len(preview.degraded), "SLA"), f"{preview.loss * 100:.4g}%"
        terminal.say(
            f"{count} would be degraded. The reload costs {share} of the utility.", "notice"
        )
        terminal.print_table(("SLA", "reason"), list(preview.degraded.items()), show_all=show_all)
    else:
        terminal.say("No SLA would be degraded.", "good")
    if preview.interrupted:
        terminal.say(f"Would stop and be placed again: {name_some(preview.interrupted)}.", "notice")
    if preview.recovered:
        terminal.say(f"Would recover: {name_some(preview.recovered)}.", "good")
    if preview.refusal:
        terminal.say(f"It would be refused without --force: {preview.refusal}.", "notice")


def _in_words(change: "NetworkChange") -> str:
    if change.kind != "changed":
        return change.kind
    return f"{change.field}: {change.old or 'not set'} -> {change.new or 'not set'}"
