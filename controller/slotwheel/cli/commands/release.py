"""`slotwheel release`: end SLAs."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import click

from slotwheel.cli import options, remote, selection
from slotwheel.cli.output import terminal
from slotwheel.cli.output.ids import name_some
from slotwheel.model import InputError
from slotwheel.model.wording import counted, listed

if TYPE_CHECKING:
    from slotwheel.service.api.client import Client


@click.command("release")
@click.argument("ids", metavar="[ID]...", nargs=-1)
@remote.with_client
@click.option("--all", "everything", is_flag=True, help="End every SLA.")
@click.option(
    "--node",
    "nodes",
    metavar="NODE",
    multiple=True,
    help="End the SLAs whose devices attach at this node; repeat it for several.",
)
@options.json_option
def command(
    client: "Client", ids: tuple[str, ...], everything: bool, nodes: tuple[str, ...], as_json: bool
) -> None:
    """End SLAs, and free their capacity for the next batch.

    An ID is an SLA's, or that of an entry with a count: plc stands for plc.1, plc.2 and so on.
    Data that they have already brought keeps its deadline. If any id is unknown, nothing is
    released. An SLA that has already ended is no error.

    \b
    Examples:
      slotwheel release cam-1 plc --controller 127.0.0.1:7700
      slotwheel release --node ap-1 --controller 127.0.0.1:7700
      slotwheel release --all --controller 127.0.0.1:7700
    """
    if bool(ids) == bool(everything or nodes):
        raise click.UsageError("give either the ids of SLAs, or --node or --all")
    asked: Sequence[str]
    if ids:
        asked, released = _release_named(client, ids)
    else:
        status = client.status()
        selection.check_nodes(status, nodes)
        asked = [sla.id for sla in selection.at_nodes(status, nodes)]
        released = client.release(asked) if asked else ()
    if as_json:
        terminal.print_json({"released": released})
        return
    if released:
        terminal.say(f"Released {counted(len(released), 'SLA')}: {name_some(released)}.", "good")
    if before := set(asked) - set(released):
        terminal.say(f"Already ended: {name_some(before)}.")
    if not asked:
        terminal.say(f"No SLA attaches at {listed(nodes)}." if nodes else "There is no SLA.")


def _release_named(client: "Client", ids: Sequence[str]) -> tuple[Sequence[str], tuple[str, ...]]:
    """The ids with each group spelt out, and those that were released.

    A name is taken for a group only once the controller has said that no SLA has it, live or ended.
    So to repeat `release plc`, where an SLA was called just that, never ends `plc.1`.
    """
    while True:
        try:
            return ids, client.release(ids)
        except InputError as error:
            unknown = {problem.subject for problem in error.problems}
            groups = selection.groups_of(sla.id for sla in client.status().slas)
            if not unknown <= groups.keys():
                ended = {span.id for span in client.history().flows}
                groups = selection.groups_of(ended) | groups
            members = {name: groups[name] for name in groups.keys() & unknown & set(ids)}
            if not members:
                raise
            ids = [each for name in ids for each in members.get(name, [name])]
