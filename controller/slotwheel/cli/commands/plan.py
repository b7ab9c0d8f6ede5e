"""`slotwheel plan`: admit a batch and compute the tables."""

from pathlib import Path

import click

from slotwheel import files
from slotwheel.cli import options
from slotwheel.cli.output import terminal
from slotwheel.cli.output.plan_view import print_plan, smoothness_note
from slotwheel.collector import collector_paused
from slotwheel.files.atomic import write_atomically
from slotwheel.model.radio_model import describe_radio_model
from slotwheel.planning import plan
from slotwheel.planning.methods import METHODS


@click.command("plan")
@click.argument("network_path", metavar="NETWORK", type=options.FILE)
@click.argument("slas_path", metavar="SLAS", type=options.FILE)
@click.option(
    "--method",
    type=click.Choice(tuple(METHODS), case_sensitive=False),
    default="auto",
    show_default=True,
    help="auto admits the most; the others are the paper's methods.",
)
@click.option(
    "--time-limit",
    type=options.SECONDS,
    help="Stop searching after this long, as in 2s, and keep the best plan so far.",
)
@click.option("--cluster", metavar="ADDRESS", help="Solve subtrees on this Dask scheduler.")
@click.option("-o", "--output", metavar="PLAN", type=options.OUTPUT, help="Save the plan as JSON.")
@options.json_option
@options.all_option
@collector_paused()
def command(
    network_path: Path,
    slas_path: Path,
    method: str,
    time_limit: float | None,
    cluster: str | None,
    output: Path | None,
    as_json: bool,
    show_all: bool,
) -> None:
    """Admit as much of a batch of SLAs as the network can carry, and compute every cell's table.

    NETWORK is YAML or JSON; SLAS is YAML, JSON, CSV or xlsx. The plan is proven before it is
    shown. Rejected SLAs are part of the result, so the exit status is still 0.

    \b
    Examples:
      slotwheel plan network.yaml slas.csv
      slotwheel plan network.yaml slas.csv --time-limit 2s -o plan.json
      slotwheel plan network.yaml slas.yaml --method dsum --json | jq .utility
    """
    options.check_output(output, network_path, slas_path)
    network, (slas,) = options.read_inputs(network_path, [slas_path])
    with terminal.progress("Planning") as report:
        result = plan(
            network, slas, method=method, time_limit=time_limit, cluster=cluster, progress=report
        )
    if output is not None:
        write_atomically(output, terminal.json_text(files.plan_json(result)))
    if not as_json:
        print_plan(network, slas, result, show_all=show_all, saved_to=output)
        return
    terminal.print_json(files.plan_json(result))
    terminal.say(describe_radio_model(network), "quiet", err=True)
    if note := smoothness_note(network, slas, result):
        terminal.say(note, "notice", err=True)
