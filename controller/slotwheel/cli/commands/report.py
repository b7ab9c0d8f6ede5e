"""`slotwheel report`: a plan as one HTML page."""

from pathlib import Path

import click

from slotwheel import files
from slotwheel.cli import options
from slotwheel.cli.output import terminal
from slotwheel.files.atomic import write_atomically
from slotwheel.model import InputError, Plan
from slotwheel.model.radio_model import describe_radio_model
from slotwheel.model.wording import counted
from slotwheel.planning import Stopwatch, plan
from slotwheel.report import report_html

# Unless told otherwise, the search for upgrades has what is left of this when it begins.
_USUAL_SECONDS = 6.0
_UPGRADE_SECONDS = (1.0, 5.0)
# In a large network, a few more seconds would plan hardly any more of its failures.
_FAILURE_SECONDS, _MANY_NODES = (5.0, 2.0), 100


@click.command("report")
@click.argument("network_path", metavar="NETWORK", type=options.FILE)
@click.argument("slas_path", metavar="SLAS", type=options.FILE)
@click.argument("plan_path", metavar="[PLAN]", type=options.FILE, required=False)
@click.option(
    "-o", "--output", metavar="FILE.html", type=options.OUTPUT, required=True, help="The page."
)
@click.option(
    "--time-limit",
    type=options.SECONDS,
    help="With no PLAN, stop planning after this long, as in 2s, and show the best so far.",
)
@click.option(
    "--upgrade-time",
    type=options.SECONDS,
    help="About how long to spend planning again with upgraded links.  [default: 1s to 5s]",
)
@click.option("--no-upgrades", is_flag=True, help="Do not search for upgrades.")
@click.option(
    "--failure-time",
    type=options.SECONDS,
    help="About how long to spend planning for failures that move SLAs to backups. "
    "Those that it does not reach are estimated.  [default: 5s, or 2s past 100 nodes]",
)
def command(
    network_path: Path,
    slas_path: Path,
    plan_path: Path | None,
    output: Path,
    time_limit: float | None,
    upgrade_time: float | None,
    no_upgrades: bool,
    failure_time: float | None,
) -> None:
    """Write a page that shows what fits, which link to upgrade, and what each failure would cost.

    The page is one file that works offline. With no PLAN the batch is planned first. A PLAN that
    is given is verified, and if it does not hold the exit status is 1 and nothing is written.

    \b
    Examples:
      slotwheel report network.yaml slas.csv -o report.html
      slotwheel report network.yaml slas.csv plan.json --upgrade-time 30s -o report.html
    """
    if plan_path is not None and time_limit is not None:
        raise click.UsageError("--time-limit is for planning, but a PLAN is given")
    stopwatch = Stopwatch()
    options.check_output(output, network_path, slas_path, plan_path)
    network, (slas,) = options.read_inputs(network_path, [slas_path])
    if plan_path is None:
        with terminal.progress("Planning") as progress:
            shown = plan(network, slas, time_limit=time_limit, progress=progress)
    elif isinstance(given := files.read_plan(plan_path, network), Plan):
        shown = given
    else:
        raise InputError(f"{plan_path}: is a timeline, and a report shows a plan")
    is_large = len(network.nodes) > _MANY_NODES
    if failure_time is None:
        failure_time = _FAILURE_SECONDS[is_large]
    planned_at = stopwatch.elapsed()

    def time_left() -> float:
        """A small network's failures come on top, as its report is quick without them."""
        least, most = _UPGRADE_SECONDS
        spent = stopwatch.elapsed() if is_large else planned_at
        return min(most, max(least, _USUAL_SECONDS - spent))

    upgrade_seconds = time_left if upgrade_time is None else upgrade_time
    title = f"{slas_path.name} on {network_path.name}"
    with terminal.progress("Making the report"):
        page = report_html(
            network,
            slas,
            shown,
            title=title,
            upgrade_seconds=0 if no_upgrades else upgrade_seconds,
            failure_seconds=failure_time,
        )
    # A file name need not be valid Unicode.
    write_atomically(output, page.encode(errors="replace"))
    admitted = f"{len(shown.admitted):,} of {counted(len(slas), 'SLA')} admitted"
    terminal.say(f"{admitted}. Wrote {output}", "good")
    terminal.say(describe_radio_model(network), "quiet", err=True)
