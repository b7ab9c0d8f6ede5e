"""`slotwheel link`: tell the controller what a link can carry now."""

from typing import TYPE_CHECKING

import click

from slotwheel.cli import options, remote
from slotwheel.cli.output import degraded, terminal
from slotwheel.model import LinkState

if TYPE_CHECKING:
    from slotwheel.service.api.client import Client


@click.command("link")
@click.argument("node")
@click.option("--capacity", type=options.RATE, help="What it carries now. This also marks it up.")
@click.option(
    "--downlink-capacity",
    type=options.RATE,
    help="What it carries toward NODE. By default, that falls in proportion to --capacity.",
)
@click.option("--loss", type=options.SHARE, help="The share of its grants that fail, such as 2%.")
@click.option("--down", is_flag=True, help="It carries nothing.")
@click.option("--clear", is_flag=True, help="Go back to the network file and the drivers' reports.")
@click.option("--parent", metavar="NODE", help="Set the backup link to this node instead.")
@remote.with_client
@options.json_option
def command(
    client: "Client",
    node: str,
    capacity: int | None,
    downlink_capacity: int | None,
    loss: float | None,
    down: bool,
    clear: bool,
    parent: str | None,
    as_json: bool,
) -> None:
    """Set the present state of NODE's link to its parent in the network file.

    It applies with no hold-down, returns once the tables fit, and lasts until it is set again or
    cleared, also through a restart. Each call replaces the whole state. A link never counts as
    better than the network file says, or than its drivers report.

    \b
    Examples:
      slotwheel link ap-1 --capacity 120Mbps --loss 1% --controller 127.0.0.1:7700
      slotwheel link relay --down --controller 127.0.0.1:7700
      slotwheel link relay --clear --controller 127.0.0.1:7700
    """
    has_figures = (capacity, downlink_capacity, loss) != (None, None, None)
    if has_figures + down + clear != 1:
        raise click.UsageError(
            "give the link's figures (--capacity, --downlink-capacity, --loss), or else --down, "
            "or else --clear"
        )
    state = LinkState(
        is_down=down, capacity_bps=capacity, downlink_capacity_bps=downlink_capacity, loss=loss
    )
    link = node if parent is None else (node, parent)
    reasons = client.set_links({link: None if clear else state})
    if as_json:
        terminal.print_json({"degraded": degraded.as_json(reasons)})
        return
    name = f"of {node}" if parent is None else f"{node} -> {parent}"
    degraded.show(
        f"The link {name} is {'cleared' if clear else 'down' if down else 'set'}.", reasons
    )
